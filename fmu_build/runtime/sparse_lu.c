#include "sparse_lu.h"

#include <math.h>

static inline Twin product(Twin a, Twin b) {
    const Twin c = {a.real * b.real, a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
    return c;
}

static inline Twin minus_product(Twin sum, Twin a, Twin b) {
    const Twin ab = product(a, b);
    const Twin c = {sum.real - ab.real, sum.re - ab.re, sum.im - ab.im};
    return c;
}

int lu_factor(const LuPattern *pattern, const double *jacobian, Twin shift, Twin *lu, Twin *row) {
    const int *column = pattern->column;
    for (int k = 0; k < pattern->n; k++) {
        const int first = pattern->row_start[k], end = pattern->row_start[k + 1];
        const int diagonal = pattern->diagonal[k];
        for (int p = first; p < end; p++) {
            const Twin entry = {-jacobian[p], -jacobian[p], 0.0};
            row[column[p]] = entry;
        }
        Twin *pivot = &row[column[diagonal]];
        pivot->real += shift.real;
        pivot->re += shift.re;
        pivot->im += shift.im;

        for (int p = first; p < diagonal; p++) {
            const int above = pattern->rank[column[p]];
            const Twin factor = product(row[column[p]], lu[pattern->diagonal[above]]);
            lu[p] = factor;
            for (int q = pattern->diagonal[above] + 1; q < pattern->row_start[above + 1]; q++) {
                row[column[q]] = minus_product(row[column[q]], factor, lu[q]);
            }
        }
        for (int p = diagonal + 1; p < end; p++) {
            lu[p] = row[column[p]];
        }

        /* Pivots are stored inverted, so that a solve has no division. */
        const double scale = 1.0 / (pivot->re * pivot->re + pivot->im * pivot->im);
        const Twin inverse = {1.0 / pivot->real, pivot->re * scale, -pivot->im * scale};
        if (!isfinite(inverse.real) || !isfinite(scale)) {
            return 0;
        }
        lu[diagonal] = inverse;
    }
    return 1;
}

void lu_solve(const LuPattern *pattern, const Twin *restrict lu, Twin *restrict b) {
    const int *column = pattern->column, *row_start = pattern->row_start;
    for (int k = 0; k < pattern->n; k++) {
        const int diagonal = pattern->diagonal[k];
        Twin sum = b[column[diagonal]];
        for (int p = row_start[k]; p < diagonal; p++) {
            sum = minus_product(sum, lu[p], b[column[p]]);
        }
        b[column[diagonal]] = sum;
    }
    for (int k = pattern->n - 1; k >= 0; k--) {
        const int diagonal = pattern->diagonal[k];
        Twin sum = b[column[diagonal]];
        for (int p = row_start[k + 1] - 1; p > diagonal; p--) {
            sum = minus_product(sum, lu[p], b[column[p]]);
        }
        b[column[diagonal]] = product(sum, lu[diagonal]);
    }
}

void lu_solve_real(const LuPattern *pattern, const Twin *restrict lu, double *restrict b) {
    const int *column = pattern->column, *row_start = pattern->row_start;
    for (int k = 0; k < pattern->n; k++) {
        const int diagonal = pattern->diagonal[k];
        double sum = b[column[diagonal]];
        for (int p = row_start[k]; p < diagonal; p++) {
            sum -= lu[p].real * b[column[p]];
        }
        b[column[diagonal]] = sum;
    }
    for (int k = pattern->n - 1; k >= 0; k--) {
        const int diagonal = pattern->diagonal[k];
        double sum = b[column[diagonal]];
        for (int p = row_start[k + 1] - 1; p > diagonal; p--) {
            sum -= lu[p].real * b[column[p]];
        }
        b[column[diagonal]] = sum * lu[diagonal].real;
    }
}
