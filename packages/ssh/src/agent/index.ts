export { Agent, type AgentOptions, type SessionBinding, connectAgent } from './agent.ts';
export { AgentFrameSplitter } from './frames.ts';
export { type AgentMessage, decodeAgentMessage, encodeAgentMessage } from './messages.ts';
