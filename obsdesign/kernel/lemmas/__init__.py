"""The arguments for observers whose error is not that of an `ErrorSystem`, and for claims that go beyond one.

hybrid plants, after Tran, Bernard and Marconi
    split           the plant in the coordinates of its observability decomposition
    decomposition   the observer that runs a Riccati equation on what flows reveal
    kkl, immersion  the Kazantzis–Kravaris–Luenberger observer for what flows hide
    information     the Kalman-like observer
switched plants, after Balluchi, Benvenuti, Di Benedetto and Sangiovanni-Vincentelli
    location        when the events make the mode known
    detection       what noise and a late detection add to the error
    residuals       that a signature is true in its own mode, and can be false in another
sporadic samples, after Guarro, Ferrante and Sanfelice
    clock_drift     a clock that drifts, as a true one with wider gaps and larger errors
networks, after Wang, Pan and Guay
    regulation      that a follower tracks the plant from its agent's estimate
"""
