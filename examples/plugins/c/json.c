#include "json.h"

#include <stdlib.h>
#include <string.h>

// Moves past a backslash's escape. pinfold uses `\u` only for ASCII's control characters.
static char unescape(char **cursor) {
    static const char letters[] = "bfnrt";
    static const char meanings[] = "\b\f\n\r\t";
    char *const at = (*cursor)++;
    if (*at == 'u') {
        const char digits[] = {at[1], at[2], at[3], at[4], '\0'};
        *cursor += strlen(digits);
        return (char)strtol(digits, NULL, 16);
    }
    const char *known = strchr(letters, *at);
    return *(known ? &meanings[known - letters] : at);
}

char *json_next_string(char **cursor) {
    *cursor += strspn(*cursor, " \t\r\n,");
    if (**cursor != '"') {
        return NULL;
    }
    char *const start = ++*cursor;
    char *end = start;
    while (**cursor != '"') {
        char next = *(*cursor)++;
        if (next == '\\') {
            next = unescape(cursor);
        }
        *end++ = next;
    }
    ++*cursor;
    *end = '\0';
    return start;
}

bool json_enter_list(char **cursor, const char *key) {
    int depth = 0;
    while (**cursor) {
        const char *text = json_next_string(cursor);
        if (!text) {
            const char next = *(*cursor)++;
            depth += (next == '{' || next == '[') - (next == '}' || next == ']');
            if (depth == 0) {
                return false;
            }
        } else if (depth == 1 && strcmp(text, key) == 0) {
            *cursor += strspn(*cursor, " \t\r\n:");
            if (**cursor == '[') {
                ++*cursor;
                return true;
            }
        }
    }
    return false;
}

void json_write_string(FILE *file, const char *text) {
    fputc('"', file);
    for (; *text; text++) {
        if (*text == '"' || *text == '\\' || (unsigned char)*text < ' ') {
            fprintf(file, "\\u%04x", (unsigned)*text);
        } else {
            fputc(*text, file);
        }
    }
    fputc('"', file);
}
