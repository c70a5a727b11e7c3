from . import agents as agents
from . import data as data
from . import envs as envs
from . import evaluate as evaluate
from . import forecasting as forecasting
from . import market as market
from .agents import Agent as Agent
from .agents import ScenarioAgent as ScenarioAgent
from .agents import make_agent as make_agent
from .data import Dataset as Dataset
from .data import Home as Home
from .data import dataset_from_frames as dataset_from_frames
from .data import load_dataset as load_dataset
from .data import save_dataset as save_dataset
from .errors import TwosettleError as TwosettleError
from .evaluate import Results as Results
from .evaluate import backtest as backtest
from .evaluate import check_agent as check_agent
from .evaluate import compare as compare
from .forecasting import Scenarios as Scenarios
from .market import BidView as BidView
from .market import DispatchView as DispatchView
from .market import History as History
from .market import Rules as Rules
from .market import load_rules as load_rules

__version__: str
