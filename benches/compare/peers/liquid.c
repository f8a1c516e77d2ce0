/* liquid-dsp's 40-tap equalisers as DS-CDMA detectors: trained first, then decision-directed.
 *
 *     liquid lms|rls SAMPLES TRAINING SYMBOLS SETTING OUTPUT
 *
 * All files are cf32. SETTING is the step size or the forgetting factor. OUTPUT gets one value per
 * symbol. Prints the CPU seconds of the loop, which runs on samples in memory.
 */

#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <liquid/liquid.h>

enum { TAPS = 40, CHIPS = 32 };

/* Reads up to *count values, and sets *count to how many there were. */
static float complex *load(const char *path, size_t *count) {
    float complex *values = calloc(*count, sizeof *values);
    FILE *file = fopen(path, "rb");
    if (!values || !file) {
        perror(path);
        exit(1);
    }
    *count = fread(values, sizeof *values, *count, file);
    fclose(file);
    return values;
}

static float complex nearest(float complex z) {
    return fabsf(crealf(z)) > fabsf(cimagf(z)) ? copysignf(1, crealf(z)) : copysignf(1, cimagf(z)) * I;
}

int main(int argc, char **argv) {
    if (argc != 7) {
        fputs("usage: liquid lms|rls SAMPLES TRAINING SYMBOLS SETTING OUTPUT\n", stderr);
        return 2;
    }
    int rls = !strcmp(argv[1], "rls");
    size_t symbols = strtoul(argv[4], NULL, 10), trained = symbols, length = symbols * CHIPS + TAPS;
    float complex *samples = load(argv[2], &length), *training = load(argv[3], &trained);
    float complex *outputs = calloc(symbols, sizeof *outputs), zeros[TAPS] = {0};
    eqlms_cccf lms = eqlms_cccf_create(zeros, TAPS);
    eqrls_cccf least_squares = eqrls_cccf_create(zeros, TAPS);
    if (rls)
        eqrls_cccf_set_bw(least_squares, strtof(argv[5], NULL));
    else
        eqlms_cccf_set_bw(lms, strtof(argv[5], NULL));

    clock_t start = clock();
    for (size_t i = 0, pushed = 0; i < symbols; i++) {
        size_t end = i * CHIPS + TAPS;
        float complex *z = &outputs[i];
        if (rls) {
            while (pushed < end)
                eqrls_cccf_push(least_squares, samples[pushed++]);
            eqrls_cccf_execute(least_squares, z);
            eqrls_cccf_step(least_squares, i < trained ? training[i] : nearest(*z), *z);
        } else {
            eqlms_cccf_push_block(lms, samples + pushed, end - pushed);
            pushed = end;
            eqlms_cccf_execute(lms, z);
            eqlms_cccf_step(lms, i < trained ? training[i] : nearest(*z), *z);
        }
    }
    printf("%f\n", (double)(clock() - start) / CLOCKS_PER_SEC);

    FILE *file = fopen(argv[6], "wb");
    if (!file || fwrite(outputs, sizeof *outputs, symbols, file) != symbols || fclose(file)) {
        perror(argv[6]);
        return 1;
    }
    return 0;
}
