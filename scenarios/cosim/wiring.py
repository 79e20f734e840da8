"""The standard mosaik world.

conditions -> renewables, traders -> operator -> plants, storage -> heat network -> grid -> recorder
"""

import asyncio
import gc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from dcnep.model.system import Unit
from dcnep.model.technology import Chp, Store, WeatherDriven
from dcnep.operation.balancing import balancing_names, balancing_stores, engine_led
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.restoration.event_log import completed
from dcnep.operation.restoration.losses import OutageLoss
from dcnep.scenarios.cosim.episode import Episode
from dcnep.simulators import SIM_CONFIG, grid, heat_network, operator, plants, storage, traders
from dcnep.simulators.blocks import PACE
from dcnep.simulators.conditions import WEATHER
from dcnep.simulators.grid_lists import GENERATORS, OTHER_LOADS
from dcnep.simulators.recorder import FOR_SECOND_RUN, FROM_CONDITIONS

_T = TypeVar("_T")
_LEAD_H = 3
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class Wiring:
    """The simulators of an episode, started and connected, recording into `folder`."""

    def __init__(self, episode: Episode, targets: AnnualTargets, folder: Path) -> None:
        self._episode, self._system = episode, episode.system
        self.entities: dict[str, Any] = {}
        """By simulator for those with one entity; by name for microgrids and units. Where that
        name is taken, as `microgrid:NAME` or `unit:NAME`."""
        self._traders: dict[str, Any] = {}
        self._stepping = False
        self.simulators: dict[str, Any] = {}
        self.world: Any
        self.lazy_stepping = bool(episode.simulators)
        """mosaik's default, on which a user's own simulators may rely. It costs a sixth more."""
        # mosaik needs an event loop of its own, and a notebook's thread has one already.
        self._thread = ThreadPoolExecutor(1) if _loop_is_running() else None
        try:
            self.call(lambda: self._build(targets, folder))
        except BaseException:
            if hasattr(self, "world"):
                self.call(self.world.shutdown)
            raise

    def call(self, action: Callable[[], _T]) -> _T:
        """Do something that involves mosaik."""
        if self._thread is None:
            return action()
        future = self._thread.submit(action)
        try:
            return future.result()
        except KeyboardInterrupt:
            # Only the main thread hears a notebook's stop button; the world's would run on.
            if not future.cancel() and hasattr(self, "world"):
                with suppress(RuntimeError):  # the world has ended, and closed its loop
                    self.world.loop.call_soon_threadsafe(self._interrupt)
            wait([future])
            raise

    def _interrupt(self) -> None:
        """Ends the hours as Ctrl-C does, but never the clearing up after them."""
        if self._stepping:
            raise KeyboardInterrupt

    def run(self) -> dict[str, Any]:
        """Run all hours and end the world. Returns the events, interruptions and notes."""
        return self.call(self._run)

    def _run(self) -> dict[str, Any]:
        loop = self.world.loop
        earlier = asyncio.all_tasks(loop)
        self._stepping = True
        try:
            if not self.lazy_stepping:
                self._pace_sources()
            with _fewer_collections():
                self.world.run(
                    until=len(self._episode.hours),
                    print_progress=False,
                    lazy_stepping=self.lazy_stepping,
                    shutdown=False,
                )
            return self._reported()
        finally:
            self._stepping = False
            # When one simulator fails, mosaik leaves the others' tasks waiting for ever.
            if left := asyncio.all_tasks(loop) - earlier:
                for task in left:
                    task.cancel()
                loop.run_until_complete(asyncio.gather(*left, return_exceptions=True))
            self.world.shutdown()

    def _reported(self) -> dict[str, Any]:
        asked = (("operator", "events"), ("operator", "interruptions"), ("grid", "notes"))
        reported: dict[str, Any] = {
            what: getattr(self.simulators[name], what, list)() for name, what in asked
        }
        return reported | {"events": self._completed(reported["events"])}

    def _completed(self, events: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Only the recorder sees the last hour's heat, and what an outage causes after its end."""
        if hasattr(recorder := self.simulators["recorder"], "losses"):
            booked = {each.pop("id"): OutageLoss(**each) for each in recorder.losses()}
            losses = [booked.get(row.get("id"), OutageLoss()) for row in events]
        else:
            losses = [OutageLoss(row.get("unserved_heat_mwh", 0.0)) for row in events]
        eur_per_mwh = self._episode.case.settings.heat.unserved_eur_per_mwh
        return [completed(row, loss, eur_per_mwh) for row, loss in zip(events, losses, strict=True)]

    def _pace_sources(self) -> None:
        """Without lazy stepping they would run the whole year ahead, and their outputs pile up."""
        for source in ("conditions", "contingencies"):
            self.world.connect(
                self._core["grid"],
                self._core[source],
                ("converged", PACE),
                time_shifted=_LEAD_H,
                initial_data={"converged": True},
            )

    def _build(self, targets: AnnualTargets, folder: Path) -> None:
        import mosaik

        episode = self._episode
        config: Any = {**SIM_CONFIG, **episode.simulators}
        self.world = mosaik.World(
            config, time_resolution=3600, cache=False, skip_greetings=True, configure_logging=False
        )
        self._start_all(targets, folder)
        self._connect_networks()
        self._connect_grid_elements()
        for microgrid in episode.case.settings.microgrids:
            self._add_microgrid(microgrid.name)
        following = balancing_names(self._system) | self._balancing_stores()
        for unit in self._system.units:
            self._add_unit(unit, unit.name in following)

    def _balancing_stores(self) -> set[str]:
        """Stores stay with a user's own `storage`, or with ours if `heat_network` has none."""
        if "storage" in self._episode.simulators or not self._takes(
            "heat_network", "Balancing", "level_mwh"
        ):
            return set()
        return set(balancing_stores(self._system))

    def _takes(self, simulator: str, model: str, parameter: str) -> bool:
        models = self.simulators[simulator].meta["models"]
        return model in models and parameter in models[model]["params"]

    def _start_all(self, targets: AnnualTargets, folder: Path) -> None:
        episode = self._episode
        shared: dict[str, Any] = {"year": episode.year, "start_hour": episode.hours.start}
        if episode.in_blocks:
            shared["blocks_until"] = episode.hours.stop
        started, rows = self.simulators, episode.plan.rows()
        for name in SIM_CONFIG:
            # A replacement may run in another process, which only JSON reaches.
            case = episode.case.to_dict() if name in episode.simulators else self._system
            started[name] = self.world.start(name, sim_id=name, case=case, plan=rows, **shared)
        scripted = [outage.model_dump() for outage in episode.outages]
        known = {k: v for k, v in asdict(targets).items() if self._takes("recorder", "Recorder", k)}
        if episode.tables is not None or episode.extremes:
            chosen = None if episode.tables is None else list(episode.tables)
            known |= {"tables": chosen, "extremes": episode.extremes}
        self._core = {
            "conditions": started["conditions"].Conditions(),
            "contingencies": started["contingencies"].Faults(
                random=episode.faults, scripted=scripted
            ),
            "operator": started["operator"].Operator(**asdict(targets)),
            "heat_network": started["heat_network"].HeatNetwork(),
            "grid": started["grid"].Grid(),
            "recorder": started["recorder"].Recorder(folder=str(folder), **known),
        }
        self.entities |= self._core

    def _publish(self, kind: str, name: str, entity: Any) -> None:
        self.entities[f"{kind}:{name}" if name in self.entities else name] = entity

    def _link(self, source: Any, target: Any, *attributes: str, before: Any = ...) -> None:
        """With `before`, the link is time-shifted and starts with that value."""
        source, target = (self._core[e] if isinstance(e, str) else e for e in (source, target))
        shift: dict[str, Any] = {}
        if before is not ...:
            shift = {"time_shifted": True, "initial_data": dict.fromkeys(attributes, before)}
        self.world.connect(source, target, *attributes, **shift)

    def _connect_networks(self) -> None:
        link = self._link
        link("conditions", "operator", "forecast", "load_p_mw", "load_q_mvar")
        link("conditions", "heat_network", "heat_demand_mw", "temp_degc")
        link("conditions", "grid", "load_p_mw", "load_q_mvar")
        link("conditions", "recorder", *FROM_CONDITIONS)
        for target in ("operator", "heat_network", "recorder"):
            link("contingencies", target, "outages")
        link("operator", "heat_network", "limits_mw")
        link("operator", "grid", *operator.FOR_GRID)
        link("operator", "recorder", "microgrid_mw", *operator.FOR_RECORD)
        link("heat_network", "grid", "pump_mw")
        link("heat_network", "recorder", *heat_network.OUTPUTS)
        link("heat_network", "operator", "unserved_heat_mw", before=0.0)
        link("grid", "recorder", *grid.OUTPUTS)
        link("grid", "operator", "import_mw", before=0.0)
        self._link_if_known("conditions", "recorder", *FOR_SECOND_RUN)
        self._link_if_known("operator", "recorder", "cut_mw")
        self._link_if_known("grid", "recorder", "injections")

    def _connect_grid_elements(self) -> None:
        """Motors, wards and generators, where the grid has them."""
        case, link = self._episode.case, self._link_if_known
        if len(case.loads.bus) > len(case.loads.index):
            for target in ("operator", "grid", "recorder"):
                link("conditions", target, *OTHER_LOADS)
            link("operator", "grid", "other_served_pu")
            link("grid", "recorder", *grid.OTHER_LOAD_OUTPUTS)
        if len(case.generators):
            for target in ("operator", "grid", "recorder"):
                link("conditions", target, *GENERATORS)
            link("grid", "recorder", *grid.FEED_IN_OUTPUTS)

    def _link_if_known(self, source: Any, target: Any, *attributes: str, before: Any = ...) -> None:
        """A user's replacement for a simulator need not have these attributes."""
        source, target = (self._core[e] if isinstance(e, str) else e for e in (source, target))
        given, taken = source.model_mock.output_attrs, target.model_mock.input_attrs
        if known := [name for name in attributes if name in given and name in taken]:
            self._link(source, target, *known, before=before)

    def _add_microgrid(self, name: str) -> None:
        strategy = self._episode.strategies.get(name)
        own = {} if strategy is None else {"strategy": strategy}
        self._traders[name] = trader = self.simulators["traders"].Microgrid(name=name, **own)
        self._publish("microgrid", name, trader)
        self._link("conditions", trader, "forecast")
        self._link(trader, "operator", "offer", "generation_mw")
        self._link(trader, "recorder", *traders.OUTPUTS)
        self._link_if_known(trader, "recorder", "offer")

    def _add_unit(self, unit: Unit, following: bool) -> None:
        if isinstance(unit.technology, WeatherDriven):
            entity = self._add_renewable(unit)
        elif unit.owner:
            return  # its microgrid runs it
        elif following:
            entity = self._add_balancing(unit)
        else:
            entity = self._add_dispatched(unit)
        self._publish("unit", unit.name, entity)
        if unit.bus is not None and not isinstance(unit.technology, WeatherDriven):
            self._link(entity, "grid", "p_mw")

    def _add_renewable(self, unit: Unit) -> Any:
        entity = self.simulators["renewables"].Renewable(unit=unit.name)
        self._link("conditions", entity, *WEATHER, "forecast")
        self._link(
            entity,
            self._traders[unit.owner] if unit.owner else "operator",
            "available_mw",
            "forecast_mw",
        )
        if not unit.owner:
            self._link("contingencies", entity, "outages")
            self._link(entity, "grid", "available_mw")
            self._link(entity, "recorder", "available_mw")
            self._link_if_known(entity, "recorder", "forecast_mw")
        return entity

    def _add_balancing(self, unit: Unit) -> Any:
        """Where a CHP unit leads, the balancing units start from the operator's set points."""
        entity, link = (
            self.simulators["heat_network"].Balancing(unit=unit.name),
            self._link_if_known,
        )
        self._link(entity, "recorder", *heat_network.BALANCING_OUTPUTS)
        if any(unit in group for group in engine_led(self._system)):
            link(self.simulators["operator"].SetPoint(unit=unit.name), entity, *plants.SET_POINTS)
        if isinstance(unit.technology, Chp):
            link(entity, "recorder", *heat_network.ENGINE_OUTPUTS)
            link(entity, "operator", "modules_on", before=0.0)
        elif isinstance(unit.technology, Store):
            link(entity, "recorder", *heat_network.STORE_OUTPUTS)
            link(entity, "operator", "level_mwh", before=storage.half_full_mwh(unit))
        return entity

    def _add_dispatched(self, unit: Unit) -> Any:
        technology, link = unit.technology, self._link
        orders = self.simulators["operator"].SetPoint(unit=unit.name)
        if isinstance(technology, Store):
            entity = self.simulators["storage"].Store(unit=unit.name)
            link(orders, entity, "p_set_mw" if technology.on_grid else "heat_set_mw")
            link(entity, "operator", "level_mwh", before=storage.half_full_mwh(unit))
            link(entity, "recorder", *storage.OUTPUTS)
        else:
            entity = self.simulators["plants"].Plant(unit=unit.name)
            link("conditions", entity, "temp_degc")
            link(entity, "recorder", *plants.OUTPUTS)
            link(
                orders,
                entity,
                *(plants.SET_POINTS if isinstance(technology, Chp) else ["heat_set_mw"]),
            )
            if isinstance(technology, Chp):
                link(entity, "operator", "modules_on", before=0.0)
        link("contingencies", entity, "outages")
        if unit.heat_node:
            link(entity, "heat_network", "heat_mw")
        return entity


@contextmanager
def _fewer_collections() -> Iterator[None]:
    """mosaik makes thousands of short-lived objects an hour; looking for cycles took 7 %."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _loop_is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
