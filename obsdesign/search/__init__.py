"""The search for the worst timing, and the confirmation of what it finds. No `proven` rests on it.

`worst.findings` is the entry point. It takes timings from `timings` and an objective from `objectives`:

    objective           one clock: `Paths`        any number of clocks: `Clocked`
    Decay               cycles                    slowest, with timetables and resonance
    Overshoot           transients                transients
    StandardDeviation                             attained
    Peak                                          responses

`schedules` proposes timings for several clocks, and `following` takes a system along one.
`refutation` holds the rigorous tests of growth. Designs call the modules of the table directly.
"""
