// Package olsr is the OLSR protocol as deployed meshes speak it: RFC 3626, with
// olsrd's link quality messages, fisheye TTLs and TC borders. It has no sockets,
// clock or goroutines. The caller feeds a [Router] packets and the time, and
// carries out the [Output].
//
// State flows one way. Packets update the links (link.go, quality.go,
// liveness.go), and links make neighbours (neighbor.go) and relays (mpr.go).
// Neighbours and TCs are the edges of the topology (topology.go), over which a
// shortest path tree is kept up to date (spf.go). Routers claim addresses and
// networks, and the nearest claim to each becomes a route (routes.go).
// What the router says (hello.go, advertise.go, origin.go) and what it relays
// (receive.go) wait in each interface's next packet (queue.go).
//
// Beyond the RFC, and all in messages that olsrd acts on: links that carry
// traffic are probed, changes are announced and relayed at once, a failed next
// hop is bridged by a loop-free alternate, and a successor can carry on from
// saved state.
package olsr
