# nav16 with ellipsoids of half the size. A control in which sampling finds no counterexample.
name: nav16_tight
parameters: {}
init: null
unsafe: null
integrator: null
