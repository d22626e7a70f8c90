// Counts the lines of the files named, into lines.txt and into the job's outputs.

#include <stdio.h>
#include <stdlib.h>

static FILE *open_or_exit(const char *path, const char *mode) {
    FILE *file = path ? fopen(path, mode) : NULL;
    if (!file) {
        perror(path);
        exit(7);
    }
    return file;
}

int main(int argc, char **argv) {
    long lines = 0;
    for (int i = 1; i < argc; i++) {
        FILE *file = open_or_exit(argv[i], "r");
        for (int byte; (byte = getc(file)) != EOF;) {
            lines += byte == '\n';
        }
        fclose(file);
    }
    fprintf(open_or_exit(getenv("PINFOLD_OUTPUT"), "a"), "lines=%ld\n", lines);
    fprintf(open_or_exit("lines.txt", "w"), "%ld\n", lines);
    return 0;
}
