"""How each task is scored and learnt. Each file or folder here is imported, and registers one."""

from d2d_env.inputs.plugins import import_modules_of

import_modules_of(__name__)
