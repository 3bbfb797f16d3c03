"""Peer influence on a network, which a model of rates cannot express. Its strength is illustrative.

Someone with a friend in treatment is likelier to start it, and someone who has stopped it is likelier
to relapse for each friend with an active disorder.
"""

import networkx as nx

import opioidsim


class Friend(opioidsim.MesaPerson):
    def multipliers(self):
        if self.state in ("PN", "IN") or self not in self.model.network:
            return {}
        states = [friend.state for friend in self.model.network[self]]
        return {"initiation": 3.0 if "R" in states else 1.0, "relapse_PR": 1 + 0.1 * states.count("OUD")}

    def remove(self):
        self.model.network.remove_nodes_from([self])
        super().remove()


class Town(opioidsim.MesaModel):
    person_class = Friend

    def __init__(self, friends, seed=1):
        super().__init__("opym2023", scale=0.002, end=2018, seed=seed)
        # A small-world network among those who have, or have had, a disorder at the start.
        known = [person for person in self.agents if person.state not in ("PN", "IN")]
        self.random.shuffle(known)
        ring = nx.watts_strogatz_graph(len(known), friends, 0.1, seed=self.random)
        self.network = nx.relabel_nodes(ring, dict(enumerate(known)))


for friends in (0, 6):
    town = Town(friends)
    town.run_model()
    months = town.datacollector.get_model_vars_dataframe()
    starts = (town.histories["exit"] == "initiation").sum()
    print(f"{friends} friends each: {starts} starts by agents; on average {months['R'].mean():,.0f} treated")
