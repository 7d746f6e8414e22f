PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
REFILL := $(BIN)/python benchmarks/refill.py
PYTEST := $(BIN)/pytest --numprocesses 2 --dist worksteal
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: pytest help tutorial bench check test lint types warm-caches test-integrations test-versions test-oldest-sb3 docs speed tables results constants agents leads selfish one-channel examples graphs libraries

## Score the baselines, with no torch
bench: $(VENV)/.core
	$(BIN)/d2d bench

## List the targets
help:
	@awk '/^## /{text = substr($$0, 4); getline; sub(/:.*/, ""); printf "%-18s %s\n", $$0, text}' Makefile

## ruff and the quick tests
check: lint
	$(PYTEST) -m "not slow"

## Every check and test
test: lint
	$(MAKE) --jobs 2 pytest types docs

pytest: warm-caches
	$(PYTEST)

## ruff
lint: $(VENV)/.all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

## mypy, and the order of imports
types: $(VENV)/.all
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Else each worker of the tests would compile the same kernels, at the same time.
warm-caches: $(VENV)/.all
	$(BIN)/python -m compileall -q d2d_env d2d_cli baselines train/d2d_train
	$(BIN)/python -m d2d_cli.warm_up
	$(BIN)/d2d bench --drops 2 --policy ppo-neighbours >/dev/null

## Build the manual into site/
docs: $(VENV)/.all
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . site

## Run docs/tutorial.py, and write its notebook and its page
tutorial: .venv-notebook/.ready
	$(<D)/bin/python benchmarks/make_tutorial.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(VENV)/.all: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[train,cluster,docs,test]"
	touch $@ $(VENV)/.core

# Libraries whose pins clash get a virtual environment each, named .venv-NAME.
TORCH := $(shell grep '^torch==' constraints.txt)
NEEDS_supersuit := --editable ".[train]" $(TORCH) supersuit==3.11.0
NEEDS_torchrl := --editable . $(TORCH) torchrl==0.15.0
NEEDS_rllib := --editable . $(TORCH) "ray[rllib]==2.61.0"
# AgileRL imports peft without declaring it.
NEEDS_agilerl := --editable . $(TORCH) agilerl==2.58.0 peft
NEEDS_skrl := --editable . $(TORCH) skrl==2.1.1
NEEDS_tianshou := --editable . $(TORCH) tianshou==2.1.0
# BenchMARL's own requirements bring torchvision, for videos, and with it a CUDA build of torch.
NEEDS_benchmarl := --editable . $(TORCH) torchrl==0.11.1 hydra-core tqdm
ALONE_benchmarl := benchmarl==1.5.2
NEEDS_notebook := --editable ".[train,notebook]" $(TORCH) jupytext
NEEDS_peer := gym-d2d==0.0.3
NEEDS_oldest := --editable . pytest hypothesis supersuit filelock==3.32.7 gymnasium==1.2.2 pettingzoo==1.26.0 numba==0.61.0 typer==0.18.0
NEEDS_oldest-sb3 := --editable . pytest hypothesis $(TORCH) tensorboard stable-baselines3==2.7.0
NEEDS_3.12 := --editable . pytest hypothesis supersuit
NEEDS_3.13 := $(NEEDS_3.12)

.PRECIOUS: .venv-%/.ready
.venv-%/.ready: pyproject.toml
	$(if $(filter 3.%,$*),python$*,$(PYTHON)) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $(NEEDS_$*)
	$(if $(ALONE_$*),$(@D)/bin/python -m pip install --quiet --no-deps $(ALONE_$*))
	touch $@

## Run the examples whose pins clash. Needs Linux, unshare and ip
test-integrations: $(VENV)/.all $(patsubst %,.venv-%/.ready,supersuit torchrl rllib agilerl skrl tianshou benchmarl)
	$(BIN)/pytest tests/integrations/test_libraries.py --capture=no

## The core tests on the oldest libraries that we admit, and on Python 3.12 and 3.13
test-versions: test-on-oldest test-on-3.12 test-on-3.13 test-oldest-sb3

# The check of a model reads the state that Stable-Baselines3 saves.
test-oldest-sb3: .venv-oldest-sb3/.ready
	$(<D)/bin/pytest --quiet tests/train/test_model_check.py

test-on-%: .venv-%/.ready
	$(<D)/bin/pytest --quiet tests/env tests/baselines

# Finished runs are used again, so delete runs/ after a change to the code.
## Refill every table of the manual, which takes hours
tables: results leads selfish one-channel examples graphs libraries tutorial
	$(MAKE) speed

## Refill docs/speed.md. Run it alone, on an idle machine
speed: $(VENV)/.all .venv-peer/.ready
	$(REFILL) speed

## Refill: the examples of other libraries
libraries: test-integrations
	$(REFILL) libraries

## Refill the tables that need no training, and the pictures
results: $(VENV)/.core
	$(REFILL) results
	$(BIN)/python benchmarks/headline.py docs/headline.png
	$(BIN)/python benchmarks/settling.py docs/settling.gif
	rm -f docs/drop.png docs/delivery.png
	$(BIN)/d2d run --policy ppo-team --drop 3 --out docs/drop.png
	$(BIN)/d2d run --scenario delivery --policy ppo-team --out docs/delivery.png

# Run it after a change to a rule, a preset or the physics.
## Search again for the tuned rules' constants
constants: $(VENV)/.core
	$(BIN)/python benchmarks/tune_rules.py

# Each run uses one core, so -j helps. Delete runs/ to start afresh.
SHIPPED := baselines/d2d_baselines/policies/trained/agents
APG_AGENTS := $(addsuffix /apg-team,dense paper urban urban-mobile) dense/apg-neighbours paper/apg-neighbours
AGENTS := $(APG_AGENTS) \
	$(foreach preset,dense paper urban urban-mobile,$(preset)/ppo-team $(preset)/ppo-selfish) \
	paper/ppo-neighbours paper/ppo-fair dense/ppo-neighbours downlink/ppo-rate downlink/ppo-capped-rate \
	delivery/ppo-team delivery-dense/ppo-team paper/sb3-ppo dense/sb3-ppo \
	paper/sb3-selfish dense/sb3-selfish one-channel/ppo-selfish

## Retrain the shipped agents
agents: $(AGENTS:%=runs/agents/%/policy.json)
	for agent in $(AGENTS); do mkdir -p $(SHIPPED)/$$agent && (cd runs/agents/$$agent && \
		cp $$(ls weights.safetensors policy.json curve.json 2>/dev/null) \
		$(CURDIR)/$(SHIPPED)/$$agent) || exit 1; done

runs/agents/%/sb3-ppo/policy.json: | $(VENV)/.all
	$(BIN)/python train/examples/with_sb3.py $* 0 $(@D)

SELFISH_STEPS = $(if $(filter dense,$(1)),480000,320000)

runs/agents/%/sb3-selfish/policy.json: | $(VENV)/.all
	rm -f $(@D)/curve.json
	$(BIN)/python train/examples/selfish_ppo.py $* 0 $(call SELFISH_STEPS,$*) $(@D)

runs/agents/%/policy.json: | $(VENV)/.all
	$(BIN)/d2d train --scenario $(*D) --settings train/recipes/$(*D)-$(*F).toml --seed 0 --out $(@D) --resume

# Two more seeds of the agents whose lead docs/results.md judges.
CONTENDERS := $(APG_AGENTS) paper/ppo-team urban/ppo-team
# The changes to `paper` under which apg-team is trained too.
CHANGES := n_pairs-100 measurement_noise_db-1

## Train and refill: agents beside the rules
leads: $(foreach seed,1 2,$(CONTENDERS:%=runs/leads/$(seed)/%/policy.json)) \
		$(foreach seed,0 1 2,$(CHANGES:%=runs/changed/$(seed)/%/policy.json))
	$(REFILL) leads

# The parts of a name are the seed, the preset and the agent.
runs/leads/%/policy.json: PARTS = $(subst /, ,$*)
runs/leads/%/policy.json: | $(VENV)/.all
	$(BIN)/d2d train --scenario $(word 2,$(PARTS)) --seed $(word 1,$(PARTS)) --out $(@D) --resume \
		--settings train/recipes/$(word 2,$(PARTS))-$(word 3,$(PARTS)).toml

# The parts of a name are the seed and the change.
runs/changed/%/policy.json: | $(VENV)/.all
	$(BIN)/d2d train --algo apg --seed $(*D) --set $(subst -,=,$(*F)) --out $(@D) --resume

# Stock learners on version 1, for docs/learners.md.
SELFISH := $(foreach seed,0 1 2,$(foreach run,paper-0.99 paper-0 dense-0 urban-0.99 urban-0,$(run)-$(seed)))

## Train and refill: stock PPO on version 1
selfish: $(SELFISH:%=runs/selfish/%/policy.json)
	$(REFILL) selfish
	$(BIN)/d2d curves --run "discount 0.99=runs/selfish/paper-0.99-*" --run "discount 0=runs/selfish/paper-0-*" --out runs/selfish/curves
	cp runs/selfish/curves/curves.png docs/curves.png

# The parts of a name are the scenario, the discount and the seed.
runs/selfish/%/policy.json: PARTS = $(subst -, ,$*)
runs/selfish/%/policy.json: | $(VENV)/.all
	rm -f $(@D)/curve.json
	$(BIN)/python train/examples/selfish_ppo.py $(word 1,$(PARTS)) $(word 3,$(PARTS)) $(call SELFISH_STEPS,$(PARTS)) $(@D) $(word 2,$(PARTS))

## Train and refill: one channel for each pair
one-channel: $(foreach seed,0 1 2,$(foreach algo,dqn ppo,runs/one-channel/$(algo)-$(seed)/policy.json))
	$(REFILL) one-channel

runs/one-channel/dqn-%/policy.json: | $(VENV)/.all
	$(BIN)/python train/examples/one_channel_dqn.py $* $(@D)

runs/one-channel/ppo-%/policy.json: | $(VENV)/.all
	$(BIN)/d2d train --scenario one-channel --settings train/recipes/one-channel-ppo-selfish.toml --seed $* --out $(@D) --resume

# Three seeds of the two examples, for docs/learners.md.
EXAMPLES := $(foreach seed,0 1 2,paper-$(seed) dense-$(seed) downlink-$(seed))

## Train and refill: the recipes for cooperation
examples: $(EXAMPLES:%=runs/examples/%/policy.json)
	$(REFILL) examples

runs/examples/%/policy.json: PARTS = $(subst -, ,$*)
runs/examples/%/policy.json: | $(VENV)/.all
	$(BIN)/python train/examples/$(if $(filter downlink,$(PARTS)),with_dqn.py $(word 2,$(PARTS)),with_sb3.py $(PARTS)) $(@D)

## Train and refill: the graph network
graphs: $(foreach seed,0 1 2,runs/graphs/adhoc-50-$(seed).txt runs/graphs/gaussian-20-$(seed).txt)
	$(REFILL) graphs

runs/graphs/%.txt: | $(VENV)/.all
	mkdir -p $(@D)
	$(BIN)/python train/examples/graph_network.py $(subst -, ,$*) > $@.part && mv $@.part $@
