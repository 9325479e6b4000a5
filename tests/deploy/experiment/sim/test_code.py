from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.sim.run import simulate
from leafward.scenario import parse

CODE = """from leafward import Reject
def post(ctx, request):
    ctx.send("broken")
def broken(ctx, request):
    return {}["price"]
def refuse(ctx, request):
    raise Reject(409)
"""


def test_an_exception_is_one_warning_though_no_client_sees_it(tmp_path):
    (tmp_path / "app.py").write_text(CODE)
    names = "post", "broken", "refuse"
    document = {
        "nodes": [{"name": "cloud"}],
        "functions": [{"name": name, "handler": f"app.py:{name}", "sends": True} for name in names],
        "clients": [{"function": name, "node": "cloud", "rate": 5} for name in ("post", "refuse")],
    }
    scenario = parse(document, folder=tmp_path)
    result = simulate(scenario, plan_calls(scenario, 2, 0), policy="av", seed=0, duration_s=2)
    assert result.warnings == ["function 'broken' raised KeyError at app.py:5: 'price'"]
