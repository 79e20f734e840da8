"""The standard world, held open for a user's own simulators."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from dcnep.model.errors import DcnepError, InputError, Problem, nearest
from dcnep.model.io.run.reader import Run
from dcnep.scenarios.cosim.clock import run_through
from dcnep.scenarios.cosim.episode import Episode
from dcnep.scenarios.cosim.replay import Replay, ReplayResult
from dcnep.scenarios.job import Setup
from dcnep.scenarios.workflows.simulate import simulate


class _OnWorldThread:
    """A mosaik simulator or model, called on the world's own thread, as a notebook needs."""

    def __init__(self, target: Any, call: Callable[[Callable[[], Any]], Any]) -> None:
        self._target, self._call = target, call

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._target, name)
        return _OnWorldThread(found, self._call) if callable(found) else found

    def __call__(self, *args: Any, **params: Any) -> Any:
        return self._call(lambda: self._target(*args, **params))


class OpenWorld:
    """An episode's simulators, started and connected but not yet run."""

    def __init__(self, episode: Episode) -> None:
        self._replay = Replay(replace(episode, lockstep=True))
        self._wiring, self._ended = self._replay.wiring, False
        self._buses: dict[int, Any] = {}
        self._started = 0
        self.entities: dict[str, Any] = dict(self._wiring.entities)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def start(self, simulator: Any, /, **params: Any) -> Any:
        """Start a simulator of your own.

        Parameters
        ----------
        simulator : type, str or mapping
            A mosaik simulator's class, `"module:Class"`, or a mosaik configuration such as
            `{"cmd": ...}`.
        **params
            Passed to the simulator's `init`. `sim_id` names it; by default `own-1`, `own-2`, ...

        Returns
        -------
        model factory
            As from mosaik's `start`: call one of its models to create an entity.

        Examples
        --------
        Feed 0.5 MW into bus 3:

        >>> import mosaik_api_v3
        >>> class Farm(mosaik_api_v3.Simulator):
        ...     def __init__(self):
        ...         model = {"public": True, "params": [], "attrs": ["p_mw"]}
        ...         super().__init__({"type": "time-based", "models": {"Farm": model}})
        ...
        ...     def create(self, num, model):
        ...         return [{"eid": "farm", "type": model}]
        ...
        ...     def step(self, time, inputs, max_advance):
        ...         return time + 1
        ...
        ...     def get_data(self, outputs):
        ...         return {"farm": {"p_mw": 0.5}}
        >>> world = dcnep.World("bus9-small", hours=2)
        >>> world.connect(world.start(Farm).Farm(), world.bus(3), "p_mw")
        >>> world.run().hourly("system").external_mw.tolist()
        [0.5, 0.5]
        """
        from mosaik.starters import PythonStarter

        world, self._started = self._wiring.world, self._started + 1
        self._wiring.lazy_stepping = True
        name = params.pop("sim_id", f"own-{self._started}")
        starter: Any = name
        if isinstance(simulator, type):
            starter = PythonStarter(simulator)
        else:
            config = {"python": simulator} if isinstance(simulator, str) else simulator
            world.sim_config[name] = config
        return _OnWorldThread(self._do(lambda: world.start(starter, name, **params)), self._do)

    def bus(self, index: int) -> Any:
        """Get the entity of a bus, to inject power or read the voltage.

        Parameters
        ----------
        index : int
            The bus's index in the pandapower grid.

        Returns
        -------
        mosaik entity
            It takes `p_mw` [MW] and `q_mvar` [Mvar] into the grid, and gives `vm_pu` [pu].

        Examples
        --------
        >>> with dcnep.World("bus9-small", hours=2) as world:
        ...     world.bus(3).type
        'Bus'
        """
        if index not in self._buses:
            self._buses[index] = self._do(lambda: self._wiring.simulators["grid"].Bus(bus=index))
        return self._buses[index]

    def connect(
        self, source: Any, target: Any, *attributes: str | tuple[str, str], **options: Any
    ) -> None:
        """Send one entity's outputs to another in every hour, as mosaik's `connect` does.

        Parameters
        ----------
        source : mosaik entity or str
            The sender, or its name in `entities`.
        target : mosaik entity or str
            The receiver, or its name in `entities`.
        *attributes : str or tuple of str
            What to send: a name that both use, or `(output, input)`.
        **options
            Passed to mosaik, such as `time_shifted` and `initial_data` for a loop.

        Raises
        ------
        InputError
            If a name is not in `entities`.

        Examples
        --------
        `start` shows a whole connection. A misspelt name is refused:

        >>> with dcnep.World("bus9-small", hours=2) as world:
        ...     try:
        ...         world.connect("conditons", world.bus(3), "p_mw")
        ...     except dcnep.InputError as error:
        ...         print(error.problems[0].message)
        There is no entity 'conditons'
        """
        ends = [self._entity(end) if isinstance(end, str) else end for end in (source, target)]
        self._do(lambda: self._wiring.world.connect(*ends, *attributes, **options))

    def close(self) -> None:
        """End the simulators without running. Running ends them too.

        Examples
        --------
        >>> world = dcnep.World("bus9-small", hours=2)
        >>> world.close()
        """
        if not self._ended:
            self._ended = True
            self._replay.close()

    def _entity(self, name: str) -> Any:
        if name not in self.entities:
            raise InputError(Problem(f"There is no entity {name!r}", nearest(name, self.entities)))
        return self.entities[name]

    def _do(self, action: Callable[[], Any]) -> Any:
        self._check_open()
        return self._wiring.call(action)

    def _check_open(self) -> None:
        if self._ended:
            raise DcnepError("This world has ended. Build a new one for each run.")

    def _run(self, setup: Setup) -> Run:
        def replay(episode: Episode, planned: object, folder: Path) -> ReplayResult:
            self._ended = True
            return run_through(self._replay, folder)

        self._check_open()
        return simulate(self._replay.episode, setup, replay)
