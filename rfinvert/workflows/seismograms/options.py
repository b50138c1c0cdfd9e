"""The text of the options that `rf`, `delays` and `fetch` share."""

SELECTION_HELP = {
    "phase": "The incident wave: P for Ps, S for Sp.",
    "waves": "For Ps, the incident waves: any of P, PP and PKP, such as P,PP. Each event gives the "
    "first whose distances hold it: 30 to 90, 100 to 160 and 115 to 142. By default P.",
    "site": "auto takes stations below -100 m for ocean-bottom ones, unless they are inland.",
    "distance": "Of the events, in degrees. By default 30 to 90 for P; for S 60 to 75, or at sea "
    "55 to 85. Of several waves, it is that of the first.",
    "max_depth": "Of the events, in km. By default 300 for S.",
    "min_magnitude": "Events without a magnitude are kept.",
}
CUTTING_HELP = {
    "events": "A catalogue that ObsPy reads or a table, if the events are not among the inputs. "
    "In Python, also a "
    "Catalog or a DataFrame.",
    "stations": "StationXML or a table, likewise. In Python, also an Inventory or a DataFrame.",
    "channels": "A pattern such as BH? or 10.HH?.",
    "origin_shift": "Seconds to add to every origin time, as for a catalogue in local time.",
    "band": "The pass band in Hz. By default 0.03 to 2 for P, to 0.25 for S, and to 0.12 at sea.",
    "picker": "How to find the direct wave.",
    "orient": "auto orients a sensor from P where its azimuths are unknown, or P shows "
    "that they are wrong.",
}
