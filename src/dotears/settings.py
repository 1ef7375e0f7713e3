"""Kedro's settings for this project."""

import warnings

from dotears.study.context import ScreenContext
from dotears.study.hooks.closing import ClosingHooks
from dotears.study.hooks.command import CommandHooks
from dotears.study.hooks.freshness import FreshnessHooks
from dotears.study.hooks.resources import ResourceHooks
from dotears.study.hooks.tracking import TrackingHooks

# Kedro's own call, which OmegaConf 2.4 deprecates. A user can do nothing about it.
warnings.filterwarnings("ignore", r"register_new_resolver\(\) is deprecated")

CONTEXT_CLASS = ScreenContext
CONFIG_LOADER_ARGS = {
    "base_env": "base",
    "default_run_env": "local",
    "merge_strategy": {"parameters": "soft"},  # an environment names only what it changes
}
# Kedro calls the last one first.
HOOKS = (ClosingHooks(), TrackingHooks(), CommandHooks(), FreshnessHooks(), ResourceHooks())
DISABLE_HOOKS_FOR_PLUGINS = ("kedro-telemetry",)
