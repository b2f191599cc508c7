#include "response.h"

#include <math.h>
#include <string.h>

#include "dense.h"

#define SMALL_NORM 0.25 /* of tJ, at the time from which K is doubled */
#define TERMS 12        /* of the exponential series at that time */

static size_t matrix_size(void) { return (size_t)model.n_states * dense_stride(model.n_states); }

size_t response_scratch(void) { return 5 * matrix_size(); }

static void multiply(const double *left, const double *right, double *result) {
    const int n = model.n_states, stride = dense_stride(n);
    for (int j = 0; j < n; j++) {
        dense_product(n, n, left, right + j * stride, result + j * stride);
    }
}

/* result = (matrix + diagonal I) t J, or the same with |J|. */
static void times_jacobian(const double *restrict matrix, double diagonal, const double *jacobian,
                           double t, int is_absolute, double *restrict result) {
    const LuPattern *pattern = &model.pattern;
    const int n = pattern->n, stride = dense_stride(n);
    memset(result, 0, matrix_size() * sizeof(double));
    for (int k = 0; k < n; k++) {
        const int i = pattern->column[pattern->diagonal[k]];
        for (int p = pattern->row_start[k]; p < pattern->row_start[k + 1]; p++) {
            const double entry = t * (is_absolute ? fabs(jacobian[p]) : jacobian[p]);
            double *column = result + pattern->column[p] * stride;
            if (entry != 0.0) {
                for (int row = 0; row < stride; row++) {
                    column[row] += matrix[i * stride + row] * entry;
                }
                column[i] += diagonal * entry;
            }
        }
    }
}

/* result = exp(tJ) - I by Horner's rule, or the same with |J|. */
static void series(const double *jacobian, double t, int is_absolute, double *result,
                   double *spare) {
    memset(result, 0, matrix_size() * sizeof(double));
    for (int term = TERMS; term > 0; term -= 2) {
        times_jacobian(result, 1.0, jacobian, t / term, is_absolute, spare);
        times_jacobian(spare, 1.0, jacobian, t / (term - 1), is_absolute, result);
    }
}

/* result = |matrix + diagonal I|. result may be the matrix. */
static void magnitudes(const double *matrix, double diagonal, double *result) {
    const int n = model.n_states, stride = dense_stride(n);
    for (int j = 0; j < n; j++) {
        const double on_diagonal = matrix[j * stride + j] + diagonal;
        for (int i = 0; i < stride; i++) {
            result[j * stride + i] = fabs(matrix[j * stride + i]);
        }
        result[j * stride + j] = fabs(on_diagonal);
    }
}

/* The largest row sum of |J|, with the states in units of their nominal values. */
static double scaled_norm(const double *jacobian) {
    const LuPattern *pattern = &model.pattern;
    double norm = 0.0;
    for (int k = 0; k < pattern->n; k++) {
        double row = 0.0;
        for (int p = pattern->row_start[k]; p < pattern->row_start[k + 1]; p++) {
            row += fabs(jacobian[p]) * model.nominals[pattern->column[p]];
        }
        norm = fmax(norm, row / model.nominals[pattern->column[pattern->diagonal[k]]]);
    }
    return norm;
}

/* Write E for exp(tJ). Over a short time, K(t) <= t exp(t|J|). The integral from t to 2t is then at
 * most |E| K(t), and at most the trapezoid t (|E| + |E^2|) / 2 plus its remainder,
 * |t^2 J^2 E| K(t) / 8. The first is the better while fast modes live, and the second after. */
int response_bound(const double *jacobian, double h, double *bound, double *scratch) {
    const size_t size = matrix_size();
    double *change = scratch; /* E - I, in which the slow modes keep their digits */
    double *magnitude = change + size, *direct = magnitude + size, *trapezoid = direct + size;
    double *spare = trapezoid + size;
    const double ratio = h * scaled_norm(jacobian) / SMALL_NORM;
    int doublings;
    if (!isfinite(ratio)) {
        return 0;
    }
    frexp(fmax(ratio, 0.5), &doublings);
    double t = ldexp(h, -doublings), total = 0.0;

    series(jacobian, t, 0, change, spare);
    series(jacobian, t, 1, bound, spare);
    magnitudes(bound, 1.0, bound);
    for (size_t k = 0; k < size; k++) {
        bound[k] *= t;
    }
    magnitudes(change, 1.0, magnitude);
    for (; doublings > 0; doublings--, t *= 2.0) {
        times_jacobian(change, 1.0, jacobian, t, 0, direct);
        times_jacobian(direct, 0.0, jacobian, t, 0, spare);
        magnitudes(spare, 0.0, spare);
        multiply(spare, bound, trapezoid);
        multiply(magnitude, bound, direct);
        multiply(change, change, spare);
        for (size_t k = 0; k < size; k++) {
            trapezoid[k] = 0.125 * trapezoid[k] + 0.5 * t * magnitude[k];
            change[k] = 2.0 * change[k] + spare[k];
        }
        magnitudes(change, 1.0, magnitude);
        for (size_t k = 0; k < size; k++) {
            const double other = trapezoid[k] + 0.5 * t * magnitude[k];
            bound[k] += other < direct[k] ? other : direct[k];
        }
    }
    for (size_t k = 0; k < size; k++) {
        total += bound[k];
    }
    return isfinite(total);
}
