package controller

import "github.com/olsdn/olsdn/internal/limit"

// Each bound stands beside its table.
var (
	agentsFull  = limit.New("controller_routers")
	flowsFull   = limit.New("controller_flows")
	pathsFull   = limit.New("controller_paths")
	viewFull    = limit.New("controller_topology")
	islandsFull = limit.New("controller_islands")
	lobbyFull   = limit.New("controller_handshakes")
	lanesFull   = limit.New("controller_lanes")
	drainsFull  = limit.New("drained_gateways")
	callsFull   = limit.New("api_requests")
	rankedFull  = limit.New("ranked_flows")
)
