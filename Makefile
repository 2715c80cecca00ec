PYTHON ?= python3
BIN := .venv/bin

# .venv has a ROS of its own, so one that is sourced in this shell must stay out.
space := $(subst ,, )
ros_folders := $(addsuffix /%,$(subst :, ,$(AMENT_PREFIX_PATH)))
other_libraries := $(filter-out $(ros_folders),$(subst :, ,$(LD_LIBRARY_PATH)))
export LD_LIBRARY_PATH := $(subst $(space),:,$(other_libraries))
unexport PYTHONPATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH ROS_DISTRO
unexport RMW_IMPLEMENTATION _ROS_WHEELS_BOOTSTRAP_COMPLETE

# What is compiled, or generates what is. Other Python is used in place.
BUILT_FROM := pyproject.toml setup.py \
	$(shell find action cmake msg srv standalone mav_nmpc/eskf mav_nmpc/solver \
		mav_nmpc/obstacles -type f ! -name '*.so' ! -name '*.pyc' ! -name '*.json')

.PHONY: demo test quick lint install clean

demo: install
	$(BIN)/mav-nmpc demo

# The nodes fly in real time, so their tests get the machine to themselves.
test: install
	$(BIN)/pytest --numprocesses=2 --dist=worksteal --ignore=test/ros
	$(BIN)/pytest test/ros || [ $$? = 5 ]  # 5: there is no ROS on this platform

# The modes, the settings, the files and the filter. The rest is mostly long flights.
quick: install
	$(BIN)/pytest --numprocesses=2 --dist=worksteal test/config test/flight test/missions \
		test/formats test/obstacles test/recording test/packaging/test_imports.py test/estimation/test_filter.py

lint: install
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

install: .venv/installed

.venv/installed: $(BUILT_FROM) | $(BIN)/pip
	@echo "Installing into .venv. The first time takes a few minutes."
	PYTHONWARNINGS="ignore:Editable installation" $(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.10 or later is needed: make PYTHON=..." \
		if sys.version_info < (3, 10) else 0)'
	@command -v $(firstword $(CXX)) >/dev/null || \
		{ echo "A C/C++ compiler is needed: see docs/install.md" >&2; exit 1; }
	$(PYTHON) -m venv --upgrade-deps .venv
	@touch .venv/COLCON_IGNORE

clean:
	rm -rf .venv build *.egg-info mav_nmpc/action mav_nmpc/msg mav_nmpc/srv mav_nmpc/standins
	rm -f mav_nmpc/*.so mav_nmpc/eskf/*.so mav_nmpc/solver/*.so mav_nmpc/solver/*.json
