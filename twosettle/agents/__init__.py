"""Agents: the interface, the built-in ones, and how to name one on the command line."""

from twosettle.agents.adaptive import Adaptive
from twosettle.agents.base import Agent
from twosettle.agents.oracle import Oracle, perfect_plan
from twosettle.agents.paper import Mpc, Persistence, Stochastic
from twosettle.agents.policy import PolicyAgent, Ppo, UsualSurplus
from twosettle.agents.rule_based import Idle, SelfConsumption
from twosettle.agents.scenario_agent import ScenarioAgent
from twosettle.agents.spec import BUILT_IN, AgentLike, AgentSpec, make_agent

__all__ = [
    "BUILT_IN",
    "Adaptive",
    "Agent",
    "AgentLike",
    "AgentSpec",
    "Idle",
    "Mpc",
    "Oracle",
    "Persistence",
    "PolicyAgent",
    "Ppo",
    "ScenarioAgent",
    "SelfConsumption",
    "Stochastic",
    "UsualSurplus",
    "make_agent",
    "perfect_plan",
]
