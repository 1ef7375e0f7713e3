"""Kedro's settings for this project."""

from dotears.study.context import LayeredConfigLoader, StudyContext
from dotears.study.hooks import StudyHooks

CONTEXT_CLASS = StudyContext
CONFIG_LOADER_CLASS = LayeredConfigLoader
CONFIG_LOADER_ARGS = {"base_env": "base", "default_run_env": "local"}
HOOKS = (StudyHooks(),)
DISABLE_HOOKS_FOR_PLUGINS = ("kedro-telemetry",)
