"""Naming an agent: `NAME`, `FILE.py:Class`, `module:Class` or a policy's `PATH`, then any `,key=value`."""

import ast
import inspect
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle

from twosettle.agents.base import Agent
from twosettle.agents.plugins import load_class, read_source
from twosettle.agents.policy import PolicyAgent, Ppo, refuse_trained_days
from twosettle.agents.policy_file import Policy, is_policy, read_policy
from twosettle.errors import InputError, TwosettleWarning, did_you_mean
from twosettle.market import History

BUILT_IN = {
    "idle": "twosettle.agents.rule_based:Idle",
    "self-consumption": "twosettle.agents.rule_based:SelfConsumption",
    "persistence": "twosettle.agents.paper:Persistence",
    "mpc": "twosettle.agents.paper:Mpc",
    "stochastic": "twosettle.agents.paper:Stochastic",
    "adaptive": "twosettle.agents.adaptive:Adaptive",
    "ppo": "twosettle.agents.policy:Ppo",
    "oracle": "twosettle.agents.oracle:Oracle",
}
_SAVED_POLICY = "twosettle.agents.policy:PolicyAgent"
_BEFORE_AN_OPTION = re.compile(r",\s*(?=[\w-]+\s*=)")


@dataclass(frozen=True)
class AgentSpec:
    """A recipe for a fresh agent, which can travel to another process or machine."""

    name: str
    """What tables call the agent."""
    target: str
    """`module:Class` or `FILE.py:Class`."""
    options: dict[str, Any] = field(default_factory=dict)
    source: bytes | None = field(default=None, repr=False)
    """The file's content, so that a worker needs no copy of it."""
    pickled: bytes | None = field(default=None, repr=False)
    """An agent that was given as an object."""

    @classmethod
    def of(cls, agent: "AgentLike", solver: str = "auto") -> "AgentSpec":
        """`solver` goes to agents given as text that take such an option and do not set it."""
        if isinstance(agent, AgentSpec):
            return agent
        spec = cls._from_text(agent) if isinstance(agent, str) else cls._from_object(agent)
        if solver != "auto" and isinstance(agent, str) and "solver" in spec._signature().parameters:
            return replace(spec, options={"solver": solver} | spec.options)
        return spec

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
        return agent_class(**self.options)

    def _signature(self) -> inspect.Signature:
        return inspect.signature(self._constructor())

    def _constructor(self) -> Callable[..., Agent]:
        if self.target == _SAVED_POLICY and self.source is not None:
            return partial(PolicyAgent, Policy.from_bytes(self.source, self.name))
        return load_class(self.target, self.source)

    @classmethod
    def _from_text(cls, text: str) -> "AgentSpec":
        head, *pairs = (part.strip() for part in _BEFORE_AN_OPTION.split(text))
        given = {
            key.strip().replace("-", "_"): value.strip() for key, value in (p.split("=", 1) for p in pairs)
        }
        name = given.pop("name", None)
        options = {key: _value(value) for key, value in given.items()}
        suffix = "".join(f",{key}={value}" for key, value in given.items())
        if head in BUILT_IN:
            if is_policy(head):
                warnings.warn(
                    f"{head} is the built-in agent. For the policy in the folder {head}, write ./{head}",
                    TwosettleWarning,
                    stacklevel=2,
                )
            return cls(name or head + suffix, BUILT_IN[head], options)

        place, _, class_name = head.rpartition(":")
        if is_policy(head) or head.endswith(".npz"):
            short = head if Path(head).name in ("", *BUILT_IN) else Path(head).name
            return cls(name or short + suffix, _SAVED_POLICY, options, read_policy(head))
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
            return cls(name or class_name + suffix, head, options)
        path = Path(place).expanduser()
        return cls(name or class_name + suffix, f"{path.resolve()}:{class_name}", options, read_source(path))

    @classmethod
    def _from_object(cls, agent: object) -> "AgentSpec":
        if not isinstance(agent, Agent):
            raise InputError(
                f"{agent!r} is not an agent. Give a name, or an instance of a subclass of Agent."
            )
        target = f"{type(agent).__module__}:{type(agent).__name__}"
        name = next((name for name, known in BUILT_IN.items() if known == target), type(agent).__name__)
        try:
            return cls(name, target, pickled=cloudpickle.dumps(agent))
        except Exception as error:
            raise InputError(
                f"Agent {name} cannot be copied for its runs ({error}). "
                "Open files, locks and connections in its fit method, or run it with twosettle.backtest."
            ) from error


AgentLike = Agent | AgentSpec | str


def make_agent(text: str, **options: Any) -> Agent:
    """The agent that `--agent TEXT` names, such as `make_agent("stochastic", keep=3)`."""
    spec = AgentSpec.of(text)
    return replace(spec, options=spec.options | options).build()


def default_agents(history: History, days: range) -> list[str]:
    """The built-in agents, less `ppo`, with a warning, if it was trained on some of these test days."""
    try:
        refuse_trained_days(Ppo(), history, days)
    except InputError as refusal:
        warnings.warn(f"ppo is left out. {refusal}", TwosettleWarning, stacklevel=2)
        return [name for name in BUILT_IN if name != "ppo"]
    return list(BUILT_IN)


def _value(text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
