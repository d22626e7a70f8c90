// Four kinds of work in about equal parts: a sieve, a hash, a sort and a matrix product.

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { NUMBERS = 1U << 20U, SIDE = 256, ROUNDS = 4, REPEATS = 16 };

static unsigned char composite[NUMBERS];
static uint32_t numbers[NUMBERS];
static double left[SIDE][SIDE], product[SIDE][SIDE];

static uint32_t count_primes(void) {
    uint32_t count = 0;
    memset(composite, 0, sizeof composite);
    for (uint32_t number = 2; number < NUMBERS; number++) {
        if (!composite[number]) {
            count++;
            for (uint32_t multiple = 2 * number; multiple < NUMBERS; multiple += number) {
                composite[multiple] = 1;
            }
        }
    }
    return count;
}

static uint32_t scramble(uint32_t state) {
    for (size_t at = 0; at < NUMBERS; at++) {
        state = (state ^ numbers[at] ^ (state >> 15U)) * 2654435761U + 1;
        numbers[at] = state;
    }
    return state;
}

static int compare(const void *first, const void *second) {
    uint32_t one = *(const uint32_t *)first;
    uint32_t other = *(const uint32_t *)second;
    return (one > other) - (one < other);
}

static double square(void) {
    for (size_t row = 0; row < SIDE; row++) {
        for (size_t column = 0; column < SIDE; column++) {
            left[row][column] = numbers[row * SIDE + column] % 7;
        }
    }
    for (size_t row = 0; row < SIDE; row++) {
        for (size_t column = 0; column < SIDE; column++) {
            double sum = 0;
            for (size_t step = 0; step < SIDE; step++) {
                sum += left[row][step] * left[step][column];
            }
            product[row][column] += sum;
        }
    }
    return product[numbers[0] % SIDE][numbers[1] % SIDE];
}

int main(void) {
    uint32_t state = 1;
    for (int round = 0; round < ROUNDS; round++) {
        for (int repeat = 0; repeat < REPEATS; repeat++) {
            state = scramble(scramble(state + count_primes()));
            state += repeat % 4 ? 0 : (uint32_t)square();
        }
        qsort(numbers, NUMBERS / 8, sizeof *numbers, compare);
    }
    printf("%u\n", state);
}
