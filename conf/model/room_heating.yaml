# Three rooms share one heater (Fehnker and Ivancic's HEAT01). The unsafe threshold is ours.
name: room_heating
parameters: {}
init: null
unsafe: null
integrator: null
