$sheet
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

$declarations
/* Start from the model's initial state, with the inputs' values at time 0. */
void ${name}_init(${name}_state *state, const ${name}_real *inputs);

/* Go on by dt seconds, to where the inputs have these values. Steps may differ in length, but equal ones are quicker. */
void ${name}_step(${name}_state *state, const ${name}_real *inputs, ${name}_real dt);

/* Correct the state from the real sensors. Give NaN for a reading that is missing.
   Its Kalman gain is for a call after init and then every ${NAME}_STEP seconds, and for model_noise = $model_noise. */
void ${name}_update(${name}_state *state, const ${name}_real *readings);

#define ${NAME}_STEP ((${name}_real)$step)

enum { ${NAME}_READINGS = $count };
$readings

#ifdef __cplusplus
}
#endif

#endif
