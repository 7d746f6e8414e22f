"""What d2d_baselines, d2d_train and d2d_cli build on, beside the public API.

They import nothing else from inside d2d_env. These names may change between releases.
"""

# ruff: noqa: F401
from d2d_env.channels.episodes import KeptSlot
from d2d_env.channels.randomness import DropRandom, DropStream
from d2d_env.channels.source import DropSource
from d2d_env.envs.adjustable import OPTION_NAMES, Adjustable
from d2d_env.envs.gym_views import BatchedVectorEnv, SingleEnv, with_time_limit
from d2d_env.errors import check_count, suggest, warn
from d2d_env.files.array_file import read_exported_scenario
from d2d_env.files.atomic import atomic_path, check_folder, write_atomically
from d2d_env.files.export import check_export_name
from d2d_env.files.scenario_file import scenario_text
from d2d_env.files.tables import csv_text
from d2d_env.game.actions import check_action, check_action_keys
from d2d_env.game.decoding import Victims
from d2d_env.game.delivery import (
    MEAN_GAIN,
    PAYLOAD_LEFT,
    SLEEP_ACTION,
    SLOTS_LEFT,
    TASKS,
    Delivery,
    Sent,
)
from d2d_env.game.neighbours import (
    CROSS_GAIN,
    IS_CELLULAR,
    ITS_CONSUMPTION,
    ITS_GAIN,
    ITS_HARM,
    ITS_INTERFERENCE,
    ITS_POWER,
    ITS_RATE_OVER_MINIMUM,
    VICTIM_SIZE,
    plain_price,
)
from d2d_env.game.observations import BOUND, NATS_PER_UNIT, from_log_scale
from d2d_env.game.rewards import RewardFunction, check_objective, ue_weights
from d2d_env.game.shapes import (
    CAP,
    GAINS,
    INTERFERENCES,
    LAST_POWERS,
    MAX_NEIGHBOURS,
    MIN_RATE,
    TASK_SIZES,
    Blocks,
    ObservationShape,
    pad_observation,
    resize_observation,
    split_observation,
)
from d2d_env.game.simulator import Options, Simulator
from d2d_env.game.spaces import observation_space
from d2d_env.inputs.arrays import Array, as_real_array
from d2d_env.inputs.fields_file import field_name, read_fields
from d2d_env.inputs.plugins import (
    digest_of_code,
    import_callable,
    imported_files,
    is_reference,
    is_users_file,
    locate,
    module_of,
    moved_files,
)
from d2d_env.inputs.text import check_file
from d2d_env.inputs.units import Units, from_db
from d2d_env.inputs.validated import ValidatedModel, any_case, described
from d2d_env.inputs.versioned import parse_versioned_json, read_versioned_json
from d2d_env.jit.cache import KernelCache
from d2d_env.jit.compiler import kernel, pasted, subroutine
from d2d_env.jit.selection import find_largest
from d2d_env.jit.threads import get_threads, run_over_drops
from d2d_env.jit.vector_math import expm1, log, log1p
from d2d_env.physics.equations import LOG2_E, consumption_w, sinr, sum_by_ue, sum_interference
from d2d_env.physics.links import measure_batch
from d2d_env.rendering.frame import Frame
from d2d_env.rendering.renderer import Renderer, new_canvas
from d2d_env.scenario.arrays import Drops, check_batch_size, own_gains
from d2d_env.scenario.presets import ScenarioLike
from d2d_env.scenario.radio import Radio, links_of_role, radio_of
from d2d_env.scenario.roles import (
    ROLES,
    agent_names,
    listed_roles,
    role_of,
    role_shape,
    role_slice,
    roles_of,
)
from d2d_env.scenario.unused import (
    MODEL_FIELDS,
    fields_set_by_hand,
    own_models,
    unused_fields,
    warn_of_unused,
)
