description: An insulin pump under proportional control, on Bergman's minimal model. Time is in tens of minutes.
variables: [glucose, action, insulin, gut]
parameters: {sensitivity: [0.8, 1.2]}
inputs:
  meal: {range: [0, 12], pieces: 10}
horizon: 60
define:
  pump: clip(0.6 * (glucose - 100), 0, 60)
flow:
  glucose: 0.1 * (110 - glucose) - action * glucose + gut
  action: 0.0012 * sensitivity * insulin - 0.2 * action
  insulin: 0.3 * (pump - insulin)
  gut: 0.4 * (meal - gut)
init: {box: {glucose: [95, 115], action: 0, insulin: 0, gut: 0}}
requirements:
  recovers: always[0, 50](eventually[0, 5](glucose > 78.9))
