# A thermostat whose relay wears out, only for a few room settings and only after a long time.
name: slow_wear
parameters: {}
init: null
unsafe: null
integrator: null
