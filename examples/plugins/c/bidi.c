// A job in C, which needs only libc: the protocol is files and variables.

#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "json.h"

static _Noreturn void fail(const char *what) {
    fprintf(stderr, "error: cannot use %s: %s\n", what, strerror(errno));
    exit(2);
}

static FILE *open_or_fail(const char *path, const char *mode) {
    FILE *file = fopen(path, mode);
    if (!file) {
        fail(path);
    }
    return file;
}

static FILE *open_named_by(const char *variable, const char *mode) {
    const char *path = getenv(variable);
    return open_or_fail(path ? path : variable, mode);
}

static char *read_input(void) {
    FILE *file = open_named_by("PINFOLD_INPUT", "rb");
    const long size = fseek(file, 0, SEEK_END) == 0 ? ftell(file) : -1;
    char *text = size < 0 ? NULL : calloc((size_t)size + 1, 1);
    if (!text || fseek(file, 0, SEEK_SET) != 0 || fread(text, 1, size, file) != (size_t)size) {
        fail("PINFOLD_INPUT");
    }
    fclose(file);
    return text;
}

// U+202A to U+202E and U+2066 to U+2069, as their three bytes of UTF-8.
static bool is_direction_control(uint32_t bytes) {
    return (bytes >= 0xE280AA && bytes <= 0xE280AE) || (bytes >= 0xE281A6 && bytes <= 0xE281A9);
}

static long check(const char *path, FILE *findings) {
    FILE *file = open_or_fail(path, "rb");
    long found = 0;
    long line = 1;
    long column = 0;
    uint32_t last_three = 0;
    for (int byte = fgetc(file); byte != EOF; byte = fgetc(file)) {
        last_three = (last_three << 8U | (uint32_t)byte) & 0xFFFFFFU;
        const bool starts_character = ((uint32_t)byte & 0xC0U) != 0x80;
        line += byte == '\n';
        column = byte == '\n' ? 0 : column + starts_character;
        if (is_direction_control(last_three)) {
            fputs("{\"message\":\"this changes the direction of the text\",\"path\":", findings);
            json_write_string(findings, path);
            fprintf(findings, ",\"line\":%ld,\"column\":%ld}\n", line, column);
            found++;
        }
    }
    if (ferror(file)) {
        fail(path);
    }
    fclose(file);
    return found;
}

int main(void) {
    char *input = read_input();
    char *cursor = input;
    FILE *findings = open_named_by("PINFOLD_FINDINGS", "w");
    long found = 0;
    if (json_enter_list(&cursor, "files")) {
        for (char *path = json_next_string(&cursor); path; path = json_next_string(&cursor)) {
            found += check(path, findings);
        }
    }
    free(input);

    FILE *outputs = open_named_by("PINFOLD_OUTPUT", "w");
    fprintf(outputs, "{\"found\":%ld}", found);
    if (fclose(findings) != 0 || fclose(outputs) != 0) {
        fail("the job's results");
    }
    return found > 0;
}
