typedef $real ${name}_real;

enum { ${NAME}_MODES = $modes, ${NAME}_INPUTS = $inputs, ${NAME}_OUTPUTS = $outputs };

/* The places in the arrays of inputs and of outputs. */
$places

typedef struct {
    ${name}_real outputs[${NAME}_OUTPUTS]; /* read these after any call */

    ${name}_real inputs[${NAME}_INPUTS + 1]; /* the last ones, and the constant 1 */
    ${name}_real modes[${NAME}_MODES];
    ${name}_real lost[${NAME}_MODES];     /* what rounding has taken from each mode, to be given back */
    ${name}_real phi[${NAME}_MODES][4];   /* for steps of phi_dt seconds */
    ${name}_real phi_dt;
    int updated;
} ${name}_state;
