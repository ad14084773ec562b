"""Read and set the threads of the loaded BLAS libraries, from any thread."""

import threading
from functools import cache

from threadpoolctl import LibController, ThreadpoolController


class Library:
    """One BLAS. Its setting belongs to the whole process, or else it is ``per_thread``."""

    def __init__(self, controller: LibController) -> None:
        self._controller = controller
        # From version 3.8 the public setter does nothing in any thread but the first that called
        # it, and claims that right for good. Callers here take turns, and must claim nothing.
        self.set = getattr(controller, "_real_set_num_threads", controller.set_num_threads)
        before = self.get()
        other = threading.Thread(target=self.set, args=(1,))
        other.start()
        other.join()
        self.per_thread = self.get() > 1
        self.set(before)

    def get(self) -> int:
        """The threads that a call from this thread would use."""
        return int(self._controller.get_num_threads() or 1)


@cache
def libraries() -> list[Library]:
    """Those that were loaded when xgmrf first did any work."""
    return list(map(Library, ThreadpoolController().select(user_api="blas").lib_controllers))
