#include "law.h"

#include <string.h>

void law_step(double *v, const double *gain, double *work) {
    const int rows = law.rows;
    double *z = v + law.feature_slot;
    double *restrict product = v + law.product_slot;
    law.features(v, z, work);

    /* Adding whole columns vectorises without reordering any sum. */
    memset(product, 0, (size_t)rows * sizeof(double));
    int j = 0;
    for (; j + 4 <= law.columns; j += 4, gain += 4 * rows) {
        const double a = z[j], b = z[j + 1], c = z[j + 2], d = z[j + 3];
        for (int i = 0; i < rows; i++) {
            product[i] += (gain[i] * a + gain[rows + i] * b) +
                          (gain[2 * rows + i] * c + gain[3 * rows + i] * d);
        }
    }
    for (; j < law.columns; j++, gain += rows) {
        for (int i = 0; i < rows; i++) {
            product[i] += gain[i] * z[j];
        }
    }

    law.update(v, work, work + law.n_updated);
    memcpy(v + law.output_slot, work, (size_t)law.n_updated * sizeof(double));
}
