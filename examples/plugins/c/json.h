// Just enough JSON for pinfold's input, which is always well formed. A cursor moves through the text.

#ifndef JSON_H
#define JSON_H

#include <stdbool.h>
#include <stdio.h>

// From the start of an object, moves into the list under `key`. False if there is none.
bool json_enter_list(char **cursor, const char *key);

// The list's next string, decoded in place, or NULL at its end.
char *json_next_string(char **cursor);

void json_write_string(FILE *file, const char *text);

#endif
