"""What `--help` ends with: for each command, lines to type and what they are for."""

EXAMPLES = {
    "": {
        "run YM2h --lambda 10:4:1 --spectrum all --out ym2h.h5": "glueballs in 2+1 dimensions",
        "table ym2h.h5": "print them again",
        "plot ym2h.h5": "draw them in ym2h.png",
    },
    "run": {
        "run YM2h --lambda 10:4:1 --spectrum all --out ym2h.h5": "glueballs in 2+1 dimensions",
        "run YM2e --lambda 4,3 --word 1x2 --word 2x2": "Wilson loops",
        "run QCD2h --lambda 6 --mass 2,1 --spectrum all": "mesons",
        "run YM2h --lambda 4 --momentum pi/2,0 --spectrum all --modes": "moving, with their loops",
        "run QCD2h --lambda 4 --mass 1:0:0.25 --spectrum pion": "the pion",
        "run YM2h --representation master --lambda 1.5 --spectrum 0++ --budget 2min": (
            "weak coupling, by sampling"
        ),
    },
    "sample": {
        "sample YM2h --lambda 1.5 --budget 5min --seed 1 --out a.h5": "tune, freeze and sample",
        "sample YM2h --lambda 1.5 --samples 100 --out a.h5 --resume": "a job that may be requeued",
        "sample --extend a.h5 --budget 5min": "more draws of the same chains",
        "sample --like a.h5 --seed 2 --budget 5min --out b.h5": "new chains, to be merged",
    },
    "merge": {"merge a.h5 b.h5 --out all.h5": "one ensemble of two jobs"},
    "measure": {
        "measure all.h5 --word 2x2 --spectrum A1+ --potential": "what `csva run` would print",
        "measure all.h5 --eigenvalues 2x2,4x4,8x8 --smear 8 --plot gap.png": "a gap that closes",
    },
    "chiral": {
        "chiral all.h5 --mass 0.06,0.04,0.02 --out light.h5": "with a tuned hop, from an ensemble",
        "chiral light.h5 --plot chiral.png": "fit the stored points again",
    },
    "build": {
        "build YM2h --generators 4 --observables 12": "how large a truncation is",
        "build YM2h --generators 4 --observables 24 --dry-run": "what a larger one would take",
    },
    "show": {"show YM2h --generators 2 --observables 8 plaquette": "how the plaquette flows"},
    "table": {
        "table ym2h.h5": "as the run printed it",
        "table ym2h.h5 --csv ym2h.csv": "with every level, for a spreadsheet",
        "table ym2h.h5 --quantity 0++,0--,plaquette --latex": "three columns, for a paper",
        "table ym2h.h5 --json": "for a program",
    },
    "plot": {
        "plot ym2h.h5": "draw ym2h.png",
        "plot strong.h5 weak.h5 --quantity 0++ --out scalar.pdf": "one glueball from two results",
    },
    "compare": {"compare YM2h --lambda 10:4:1 --plot precision.png": "is float32 enough?"},
    "paper": {
        "paper": "list them",
        "paper 7 --plot gap.png": "the one-plaquette model's gap",
        "paper table II --observables 20": "sizes, beside the paper's",
    },
    "converge": {"converge YM2e --lambda 4,3,2.5 --budget 30": "what 30 seconds can give"},
    "dispersion": {"dispersion YM2h --lambda 3 --plot bands.png": "glueballs round the zone"},
    "decay": {
        "decay QCD1h 'A1+[1]' --lambda 1 --mass 0.2 --fermion-generators 15": "into two pions"
    },
    "scatter": {
        "scatter QCD1h pi_1link --lambda 2 --mass 0.3 --fermion-generators 9": "two pions at rest"
    },
    "continuum": {
        "continuum YM2h --budget 15min --out continuum.h5 --plot continuum.png": "a first study",
        "continuum YM2h --budget 2h --out continuum.h5 --resume": "add to it",
        "continuum YM2h --budget 6h --dry-run": "what a longer one would run",
        "continuum YM2h --groups 4 --seed 4 --budget 1h --out part.h5": "a part, for `csva merge`",
        "continuum YM3h --action tadpole --budget 1h --out space.h5": "3+1 dimensions",
        "continuum QCD2h --budget 1h --out mesons.h5": "the mesons of massless quarks",
        "continuum QCD2h --lambda 1.8,1.4,1 --mass 0.2,0.1 --budget 1h": "at your own points",
    },
    "deconfinement": {"deconfinement YM2h --budget 15min --out hot.h5": "in 2+1 dimensions"},
    "doctor": {"doctor": "are this device's numbers right?"},
    "rank": {"rank YM2e --generators 4 --lambda 2.5": "which loops to give to --add-generator"},
    "cache": {"cache": "list the entries and their sizes", "cache remove YM2h": "remove some"},
}
