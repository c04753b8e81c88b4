"""pandapower takes a quarter of a second over the empty tables of each network that it makes."""

import functools

import pandapower as pp


def build_empty_tables_once():
    """From now on, a new network gets copies of the tables that pandapower built for the first."""
    build = pp.pandapowerNet.create_dataframes

    @functools.cache
    def table(columns):
        return build({"table": dict(columns)})["table"]

    def create_dataframes(data):
        for name, kinds in data.items():
            if isinstance(kinds, dict):
                data[name] = table(tuple(kinds.items())).copy()
        return data

    pp.pandapowerNet.create_dataframes = staticmethod(create_dataframes)
