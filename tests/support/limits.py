"""A case's network limits, judged by `runpp` alone."""

from support.grids import runpp


def broken_limits(net, settings):
    """The names of the voltage limits and ratings that `net` breaks."""
    net = runpp(net)
    vm_pu = net.res_bus.vm_pu
    found = [f"bus:{bus} low voltage" for bus in vm_pu.index[vm_pu < settings.vm_min_pu - 1e-9]]
    found += [f"bus:{bus} high voltage" for bus in vm_pu.index[vm_pu > settings.vm_max_pu + 1e-9]]
    for table in ("line", "trafo"):
        loading_pu = net[f"res_{table}"].loading_percent / 100
        over = loading_pu.index[loading_pu > settings.max_loading_pu + 1e-9]
        found += [f"{table}:{index} loading" for index in over]
    return found
