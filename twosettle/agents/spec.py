"""Naming an agent: `NAME`, `FILE.py:Class`, `module:Class` or a policy's `PATH`, then any `,key=value`."""

import ast
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from twosettle.agents.base import Agent
from twosettle.agents.plugins import load_class, read_source
from twosettle.agents.policy import PolicyAgent
from twosettle.agents.policy_file import Policy, is_policy, read_policy
from twosettle.agents.with_forecasts import WithForecasts
from twosettle.defaults import DESCRIPTIONS
from twosettle.errors import InputError, did_you_mean, warn

BUILT_IN = {
    "idle": "twosettle.agents.rule_based:Idle",
    "self-consumption": "twosettle.agents.rule_based:SelfConsumption",
    "persistence": "twosettle.agents.paper:Persistence",
    "mpc": "twosettle.agents.paper:Mpc",
    "stochastic": "twosettle.agents.paper:Stochastic",
    "adaptive": "twosettle.agents.adaptive:Adaptive",
    "ppo-v1": "twosettle.agents.policy:PpoV1",
    "ppo": "twosettle.agents.policy:Ppo",
    "oracle": "twosettle.agents.oracle:Oracle",
}
WITH_FORECASTS = "with-forecasts:"
_SAVED_POLICY = "twosettle.agents.policy:PolicyAgent"
_BEFORE_AN_OPTION = re.compile(r",\s*(?=[\w-]+\s*=)")


@dataclass(frozen=True)
class AgentSpec:
    """A recipe for a fresh agent, which can travel to another process or machine.

    Args:
        name: What tables call the agent.
        target: `module:Class` or `FILE.py:Class`.
        options: The arguments of the class.
        source: The content of the agent's file or policy, so that a worker needs no copy of it.
        pickled: An agent that was given as an object.
        with_forecasts: Whether to run it inside `WithForecasts`.
    """

    name: str
    target: str
    options: dict[str, Any] = field(default_factory=dict)
    source: bytes | None = field(default=None, repr=False)
    pickled: bytes | None = field(default=None, repr=False)
    with_forecasts: bool = False

    @classmethod
    def of(cls, agent: "AgentLike", solver: str = "auto") -> "AgentSpec":
        """For an `agent` as text or as an object.

        `solver` goes to one given as text that takes it and has none.
        """
        if isinstance(agent, AgentSpec):
            return agent
        spec = cls._from_text(agent) if isinstance(agent, str) else cls._from_object(agent)
        if solver != "auto" and isinstance(agent, str) and "solver" in spec._signature().parameters:
            return replace(spec, options={"solver": solver} | spec.options)
        return spec

    @property
    def is_built_in(self) -> bool:
        """Whether all of its code is twosettle's."""
        return self.target.startswith("twosettle.")

    def build(self) -> Agent:
        if self.pickled is not None:
            agent: Agent = cloudpickle.loads(self.pickled)
            return agent
        agent_class = self._constructor()
        signature = inspect.signature(agent_class)
        try:
            signature.bind(**self.options)
        except TypeError as error:
            allowed = (
                f"Its options are {', '.join(signature.parameters)}"
                if signature.parameters
                else "It has none"
            )
            raise InputError(f"Agent {self.name} has wrong options: {error}. {allowed}.") from None
        agent = agent_class(**self.options)
        return WithForecasts(agent) if self.with_forecasts else agent

    def _signature(self) -> inspect.Signature:
        return inspect.signature(self._constructor())

    def _constructor(self) -> Callable[..., Agent]:
        if self.target == _SAVED_POLICY and self.source is not None:
            return partial(PolicyAgent, Policy.from_bytes(self.source, self.name))
        return load_class(self.target, self.source)

    @classmethod
    def _from_text(cls, text: str) -> "AgentSpec":
        head, *pairs = (part.strip() for part in _BEFORE_AN_OPTION.split(text))
        given = _options_as_text(head, pairs)
        name = given.pop("name", None)
        spec = cls._from_parts(head.removeprefix(WITH_FORECASTS), given)
        if head.startswith(WITH_FORECASTS):
            spec = replace(spec, name=WITH_FORECASTS + spec.name, with_forecasts=True)
        return replace(spec, name=name or spec.name)

    @classmethod
    def _from_parts(cls, head: str, given: dict[str, str]) -> "AgentSpec":
        options = {key: _value(value) for key, value in given.items()}
        suffix = "".join(f",{key}={value}" for key, value in given.items())
        if head in BUILT_IN:
            if is_policy(head):
                warn(f"{head} is the built-in agent. For the policy in the folder {head}, write ./{head}")
            return cls(head + suffix, BUILT_IN[head], options)

        place, _, class_name = head.rpartition(":")
        if is_policy(head) or head.endswith(".npz"):
            short = head if Path(head).name in ("", *BUILT_IN) else Path(head).name
            return cls(short + suffix, _SAVED_POLICY, options, read_policy(head))
        if not place or not class_name.isidentifier():
            guess = (
                f" Add its class, as in {head}:Mine."
                if head.endswith(".py")
                else did_you_mean(head, BUILT_IN)
            )
            raise InputError(
                f"There is no agent '{head}'.{guess} Give one of {', '.join(BUILT_IN)}, or FILE.py:Class, "
                "or module:Class, or a folder that twosettle train wrote. Options follow as ,key=value."
            )
        if not place.endswith(".py"):
            return cls(class_name + suffix, head, options)
        path = Path(place).expanduser()
        return cls(class_name + suffix, f"{path.resolve()}:{class_name}", options, read_source(path))

    @classmethod
    def _from_object(cls, agent: object) -> "AgentSpec":
        if not isinstance(agent, Agent):
            raise InputError(
                f"{agent!r} is not an agent. Give a name, or an instance of a subclass of Agent."
            )
        target = f"{type(agent).__module__}:{type(agent).__name__}"
        name = name_of(agent)
        try:
            return cls(name, target, pickled=cloudpickle.dumps(agent))
        except Exception as error:
            raise InputError(
                f"Agent {name} cannot be copied for its runs ({error}). "
                "Open files, locks and connections in its fit method, or run it with twosettle.backtest."
            ) from error


AgentLike = Agent | AgentSpec | str


def make_agent(text: str, **options: Any) -> Agent:
    """Build the agent that the command's `--agent` would.

    Args:
        text: A built-in name, `FILE.py:Class`, `module:Class` or a trained policy's folder. Options may
            follow as `,key=value`, and `with-forecasts:` may stand in front.
        options: More arguments of the agent's class.

    Example:
        >>> make_agent("stochastic", keep=3).source.keep
        3
    """
    spec = AgentSpec.of(text)
    return replace(spec, options=spec.options | options).build()


def name_of(agent: Agent) -> str:
    if isinstance(agent, WithForecasts):
        return WITH_FORECASTS + name_of(agent.agent)
    target = f"{type(agent).__module__}:{type(agent).__name__}"
    return next((name for name, known in BUILT_IN.items() if known == target), type(agent).__name__)


def description_of(agent: Agent) -> str:
    """One line. For an outside agent, the first of its class's own docstring."""
    if isinstance(agent, WithForecasts):
        return description_of(agent.agent)
    own = (type(agent).__doc__ or "").strip().partition("\n")[0]
    return DESCRIPTIONS.get(name_of(agent), own)


def _options_as_text(head: str, pairs: list[str]) -> dict[str, str]:
    given: dict[str, str] = {}
    for key, value in (map(str.strip, pair.split("=", 1)) for pair in pairs):
        if (key := key.replace("-", "_")) in given:
            warn(f"The option {key} of {head} is given more than once. Only the last, {value}, is used.")
        given[key] = value
    return given


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
