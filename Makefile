PYTHON ?= python3
BIN := .venv/bin
NPM_AGENTS := @anthropic-ai/claude-code@2.1.353 @openai/codex@0.177.3 @google/gemini-cli@0.72.0 opencode-ai@1.19.5 \
  @github/copilot@1.0.102 @mariozechner/pi-coding-agent@0.73.1 @qwen-code/qwen-code@0.15.10
OLD_CLAUDE := @anthropic-ai/claude-code@2.1.317
AIDER := aider-chat==0.86.2
AIDER_PYTHON ?= $(PYTHON)
AGENTS_DIR := .agents
ifeq ($(VERSIONS),newest)
  NPM_AGENTS := $(shell echo $(NPM_AGENTS) | sed -E 's/@[0-9.]+( |$$)/@latest\1/g')
  AIDER := --upgrade aider-chat
  AGENTS_DIR := .agents/newest
  AGAIN := always
endif
TMUXES ?= 3.2a 3.4 3.5a 3.6a
ON_REAL_TMUX := tests/hosts tests/e2e tests/cli/test_doctor.py
TMUX_SLICE := tests/hosts/test_tmux.py tests/hosts/test_launch.py tests/hosts/test_versions.py
JOBS ?= 4
GET_TMUX := Install it with `sudo apt install tmux`, `sudo dnf install tmux` or `brew install tmux`.

# Stamps are written last, so an interrupted installation is done again.
VENV := .venv/.installed
RUNNABLE := .venv/.runnable
INSTALLED := $(AGENTS_DIR)/.installed
PEERS := bench/.peers

.PHONY: demo test test-long test-tmux test-like-macos lint test-agents conformance test-states always soak bench tmux

demo: $(RUNNABLE)
	@command -v tmux >/dev/null || echo 'tmux is missing, so the demo runs in degraded mode. $(GET_TMUX)' >&2
	@$(BIN)/townwatch demo

test: tmux $(VENV)
	$(BIN)/pytest -n 3 --dist worksteal -m 'not (long or agents or soak)'

test-long: tmux $(VENV)
	$(BIN)/pytest -n $(JOBS) --dist worksteal -m long

# TMUXES="3.2a 3.6a" picks some versions, and QUICK=1 runs the slice that CI does. One that fails does not stop the rest.
test-tmux: $(VENV) $(TMUXES:%=.tmux/%/bin/tmux)
	@failed=; for version in $(TMUXES); do \
	  echo "tmux $$version"; \
	  PATH="$(CURDIR)/.tmux/$$version/bin:$$PATH" $(BIN)/pytest -q -n $(JOBS) --dist worksteal \
	    $(or $(TESTS),$(if $(QUICK),$(TMUX_SLICE),$(ON_REAL_TMUX))) || failed="$$failed $$version"; \
	done; test -z "$$failed" || { echo "Failed on tmux$$failed" >&2; exit 1; }

# On Linux, with townwatch sent down the paths that it takes on macOS.
test-like-macos: tmux $(VENV)
	PYTHONPATH="$(CURDIR)/tests/e2e/like_macos" $(BIN)/pytest -q -n $(JOBS) --dist worksteal $(or $(TESTS),tests/e2e)

lint: $(VENV)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# AGENTS="pi qwen" picks some, VERSIONS=newest takes the latest, and QUICK=1 runs the slice that CI does.
test-agents: tmux $(VENV) $(INSTALLED)
	TOWNWATCH_TEST_AGENTS='$(AGENTS)' TOWNWATCH_TEST_INSTALLED=$(AGENTS_DIR) \
	  $(BIN)/pytest -m 'agents$(if $(QUICK), and quick)' -n 3 --dist loadgroup tests/agents

# Only the conformance suite, whose results then become the table in docs/agents.md.
conformance: tmux $(VENV) $(INSTALLED)
	TOWNWATCH_TEST_AGENTS='$(AGENTS)' TOWNWATCH_TEST_PUBLISH=1 \
	  $(BIN)/pytest -m agents -n 3 --dist loadgroup tests/agents/test_conformance.py

test-states: tmux $(VENV) $(INSTALLED) .agents/.old
	TOWNWATCH_TEST_EVERY_SETUP=1 $(BIN)/pytest -m agents -n 2 tests/agents/test_states.py

# In a mount namespace, so that the small disk that it fills is nobody else's.
soak: tmux $(VENV)
	TOWNWATCH_TEST_MINUTES=$(MINUTES) TOWNWATCH_TEST_SEED=$(SEED) \
	  unshare --mount $$([ $$(id -u) = 0 ] || echo --map-root-user) $(BIN)/pytest -m soak -s tests/soak

# From a wheel, as users have it: an editable install slows every start of Python, the baseline's too.
bench: tmux $(PEERS)/.installed
	$(PEERS)/venv/bin/pip install --quiet --disable-pip-version-check -c constraints.txt .
	$(PEERS)/venv/bin/python -m bench $(ROWS)

tmux:
	@command -v tmux >/dev/null || { echo 'The tests need tmux. $(GET_TMUX)' >&2; exit 1; }

.tmux/%/bin/tmux:
	@command -v micromamba >/dev/null || { echo 'Other versions of tmux come from conda-forge: install micromamba.' >&2; exit 1; }
	micromamba create --yes --quiet --prefix "$(CURDIR)/.tmux/$*" --override-channels --channel conda-forge tmux==$*

# The demo needs no development tools, and imports too little of the rest to be worth compiling it.
$(RUNNABLE): WANTED := --no-compile -e .
$(VENV): WANTED := -e '.[dev]'
$(RUNNABLE) $(VENV): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "townwatch needs Python 3.11 or later, and $(PYTHON) is $$($(PYTHON) -V 2>/dev/null || echo missing)." \
	       "Install it, or name yours: make PYTHON=python3.12" >&2; exit 1; }
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv || { \
	  echo 'Could not create .venv. On Debian and Ubuntu: sudo apt install python3-venv' >&2; exit 1; }
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt $(WANTED)
	@touch $(RUNNABLE) $@

# Two stamps, so that `make --jobs` installs them side by side.
$(INSTALLED): $(AGENTS_DIR)/.npm $(AGENTS_DIR)/.aider
	@touch $@

$(AGENTS_DIR)/.npm: Makefile $(AGAIN)
	@command -v npm >/dev/null || { echo 'The real agents need Node.js 20 or later, with npm.' >&2; exit 1; }
	npm install --prefix $(AGENTS_DIR) --no-save --no-package-lock --no-audit --no-fund $(NPM_AGENTS)
	@touch $@

.agents/.old: Makefile
	npm install --prefix .agents/old --no-save --no-package-lock --no-audit --no-fund $(OLD_CLAUDE)
	@touch $@

# Aider imports a small part of what it installs, so compiling all of it would be wasted.
$(AGENTS_DIR)/.aider: Makefile $(AGAIN)
	@$(AIDER_PYTHON) -c 'import sys; sys.exit(sys.version_info >= (3, 13))' || { \
	  echo 'Aider needs Python 3.11 or 3.12. Name yours: make AIDER_PYTHON=python3.12' >&2; exit 1; }
	$(AIDER_PYTHON) -m venv $(AGENTS_DIR)/venv
	$(AGENTS_DIR)/venv/bin/pip install --quiet --disable-pip-version-check --no-compile $(AIDER)
	@touch $@

$(PEERS)/.installed: bench/requirements.txt
	@command -v npm >/dev/null || { echo 'pm2 needs Node.js 20 or later, with npm.' >&2; exit 1; }
	npm install --prefix $(PEERS) --no-save --no-package-lock --no-audit --no-fund pm2@7.0.4 $(firstword $(NPM_AGENTS))
	$(PYTHON) -m venv $(PEERS)/venv
	$(PEERS)/venv/bin/pip install --quiet --disable-pip-version-check -r bench/requirements.txt
	@command -v runsvdir >/dev/null || (cd $(PEERS) && apt-get download runit && dpkg -x runit_*.deb runit) || { \
	  echo 'Could not fetch runit. Run `sudo apt-get update`, or put runsvdir and runsv on the PATH.' >&2; exit 1; }
	@touch $@
