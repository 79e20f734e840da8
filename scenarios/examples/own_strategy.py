"""A microgrid that trades only by day, and asks 5 EUR/MWh less than the retail price."""

import dcnep


class DayTrader(dcnep.Strategy):
    def requests(self, outlook):
        if 8 <= outlook.hour % 24 < 18:
            for request in super().requests(outlook):
                yield request._replace(price_eur_per_mwh=outlook.retail_eur_per_mwh - 5)


run = dcnep.simulate("bus33", hours=48, faults=False, strategies={"maltings": DayTrader()})

trades = run.hourly("trades").query("seller == 'maltings'")
print(trades.groupby(trades.hour % 24).approved_mw.sum())
print(run.table("accounts").query("party == 'maltings'"))
