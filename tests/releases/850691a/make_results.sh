#!/bin/sh
# How release 850691a made `results/`, from within `models/`. It is never made again.
set -e
run() { python -m falsbench run "$@" out=../results n_jobs=1; }

PYTHONPATH="..:$PYTHONPATH" python -c "import build_fmu; build_fmu.build('store.fmu')"
for model in room.yaml swing.yaml drift.yaml valve.yaml pump.yaml lift.xml spring.py heater.py; do
    run $model
done
run lag.yaml model.requirement=settles,idle,no_past,nothing_past budget.simulations=30
run model=fmu model.path=store.yaml
run model=nav16 method=unbounded
rm store.fmu
