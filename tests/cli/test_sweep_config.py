import pytest

from dote.cli.commands import COMMANDS
from dote.cli.compose import compose
from dote.cli.help import command_help
from dote.core.errors import InputError
from dote.core.shipped import shipped
from dote.sweeps.ranking import RankingCosts
from dote.sweeps.space import Space


def space_of(*words, folders=()):
    config = compose(COMMANDS["sweep"], words, folders)
    space = Space(config, config.sweep)
    space.extremes()
    return space


def points(space, cost_of=lambda params: None):
    tried = []
    while (params := space.propose(tried)) is not None:
        tried.append((params, cost_of(params)))
    return [params for params, _ in tried]


@pytest.mark.parametrize("name", [path.stem for path in shipped("conf/sweep").glob("*.yaml")])
def test_a_shipped_sweep_covers_both_models_and_two_histories(name):
    space = space_of(f"sweep={name}")
    configs = [space.config(params) for params in points(space)]
    assert len(configs) >= 4
    assert {config.model.kind for config in configs} == {"mlp", "price"}
    assert len({config.history for config in configs}) >= 2
    assert name in command_help(COMMANDS["sweep"])


def test_a_trial_is_what_train_would_make_of_the_same_words():
    own = "training.epochs=3", "model.width=7"
    space = space_of("sweep.space.model=[mlp,price]", "sweep.space.tunnels=ksp,disjoint", "model.rounds=5", *own)
    assert len(points(space)) == 4
    for params in points(space):
        words = [f"{name}={value}" for name, value in params.items()] + ["model.rounds=5"] * (
            params["model"] == "price"
        )
        expected, trial = compose(COMMANDS["train"], [*words, *own]), space.config(params)
        assert (trial.model, trial.training, trial.tunnels) == (expected.model, expected.training, expected.tunnels)


def test_a_key_of_one_model_makes_no_more_trials_of_the_other():
    space = space_of("sweep.space.model=[mlp,price]", "sweep.space.model.rounds=[2,3]", "model.published=true")
    assert points(space) == [{"model": "mlp"}, *({"model": "price", "model.rounds": rounds} for rounds in (2, 3))]
    assert space.config({"model": "mlp"}).model.published


def test_a_key_that_the_user_sets_is_no_longer_varied():
    space = space_of("sweep=quick", "history=6", "sweep.space.model=null", "sweep.space.seed=[1,2]")
    assert [(config.history, config.seed) for config in map(space.config, points(space))] == [(6, 1), (6, 2)]


def test_a_users_own_files_give_the_space_and_the_recipes(tmp_path):
    (tmp_path / "sweep").mkdir()
    (tmp_path / "sweep" / "mine.yaml").write_text("space:\n  experiment: [null, paper]\n  training.lr: [1e-2]\n")
    space = space_of("sweep=mine", folders=[str(tmp_path)])
    seen = [
        (config.model.kind, config.training.schedule, config.training.lr) for config in map(space.config, points(space))
    ]
    assert seen == [("price", "cycle", 0.01), ("mlp", "constant", 0.01)]


def test_random_search_is_seeded_keeps_to_its_ranges_and_never_repeats():
    words = "sweep.search=random", "sweep.trials=30", "sweep.space.history={low:2,high:5}"
    assert sorted(params["history"] for params in points(space_of(*words))) == [2, 3, 4, 5]
    words += ("sweep.space.training.lr={low:1e-6,high:1,log:true}",)
    drawn = points(space_of(*words))
    assert drawn == points(space_of(*words)) != points(space_of(*words, "seed=1"))
    assert len(drawn) == 30
    assert 8 < sum(1e-6 <= params["training.lr"] < 1e-3 for params in drawn) < 22


def test_optuna_spends_its_later_trials_nearer_the_best_than_random_search():
    def distance(params):
        return abs(params["training.smoothing"] - 0.8)

    def late_distance(search):
        space = space_of(f"sweep.search={search}", "sweep.trials=40", "sweep.space.training.smoothing={low:0,high:1.0}")
        return sum(map(distance, points(space, distance)[20:]))

    assert late_distance("optuna") < 0.6 * late_distance("random")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "needs sweep="),
        ("sweep=quik", "Did you mean 'quick'"),
        ("sweep.trials=3", "no key to vary"),
        ("sweep.space.histroy=[1]", "Did you mean 'history'"),
        ("sweep.space.training.lrr=[1]", "Did you mean 'training.lr'"),
        ("sweep.space.objective=[mlu,flow]", "how or where its trials are scored"),
        ("sweep.space.training.validation_share=[0.1,0.2]", "how or where its trials are scored"),
        ("sweep.space.model=[mlp,big]", "model is one of"),
        ("sweep.space.model.kind=[mlp]", "vary model instead"),
        ("sweep.space.model.rounds=[2] model=mlp", "no trial has such a key"),
        ("sweep.space.history=[4,0]", "cannot try history=0"),
        ("sweep.space.history=[]", "no values"),
        ("sweep.space.history=[4", "write a list"),
        ("sweep.space.history={low:1}", "takes a list of values"),
        ("sweep.space.history={low:1,high:4}", "sweep.search=random"),
        ("sweep.space.history={low:4,high:1} sweep.search=random", "below high"),
        ("sweep.space.history={low:1.0,high:4.0} sweep.search=random", "valid integer"),
        ("sweep.space.history=[4] history=2", "cannot both hold"),
    ],
)
def test_a_bad_space_is_refused_before_any_trial(words, message):
    with pytest.raises(InputError, match=message):
        space_of(*words.split())


@pytest.mark.parametrize(
    ("words", "costs"),
    [
        ("sweep.space.seed=[1,2]", (0, 0, 0)),
        ("sweep.space.seed=[1,2] operable.churn_cost=0.2", (0, 0.2, 0)),
        ("sweep.space.operable.stretch_cost=[0,0.01,0.1]", (0.05, 0, 0)),
        ("sweep.space.operable.stretch_cost=[0,0.1] sweep.stretch_cost=0 sweep.rewrite_cost=1", (0, 0, 1)),
    ],
)
def test_every_trial_is_ranked_by_the_same_costs(words, costs):
    space = space_of(*words.split())
    assert RankingCosts.of(space.base, space.settings, space.extremes()) == RankingCosts(*costs)


def test_an_experiment_brings_its_limits_to_its_trials_and_may_not_change_the_delay(tmp_path):
    space = space_of("sweep.space.experiment=[null,operable]", "sweep.space.operable.max_tunnels=[2]")
    trials = [
        (each.operable.weights, each.operable.max_tunnels, each.screen) for each in map(space.config, points(space))
    ]
    assert trials == [(None, 2, "warn"), (64, 2, "repair")]
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "late.yaml").write_text("# @package _global_\ndelay: 1\n")
    for word, cause in (
        ("sweep.space.experiment=[null,late]", "experiment=late changes delay"),
        ("sweep.space.delay=[0,1]", "the shortest delay would always win"),
        ("sweep.space.length=[hops,latency]", "a sweep for each length"),
    ):
        with pytest.raises(InputError, match=cause):
            space_of(word, folders=[str(tmp_path)])
