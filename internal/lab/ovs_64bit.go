//go:build !(386 || arm || mips || mipsle)

package lab

import "github.com/digitalocean/go-openvswitch/ovs"

// OVS returns a client for the node's switch, for diagnostics: bridges, ports
// and counters. The library builds for 64-bit targets only.
func (n *Node) OVS() *ovs.Client {
	return ovs.New(
		ovs.Timeout(10),
		ovs.Protocols([]string{ovs.ProtocolOpenFlow13, ovs.ProtocolOpenFlow14, ovs.ProtocolOpenFlow15}),
		ovs.Exec(func(program string, args ...string) ([]byte, error) {
			output, err := n.Run(program, args...)
			return []byte(output), err
		}))
}

// RuleCounters adds up the packets and bytes of a table's rules, on every bridge
// of the node. A cookie other than 0 picks the rules that have it.
func (n *Node) RuleCounters(table int, cookie uint64) (packets, bytes uint64, err error) {
	client := n.OVS()
	bridges, err := client.VSwitch.ListBridges()
	if err != nil {
		return 0, 0, err
	}
	for _, bridge := range bridges {
		stats, err := client.OpenFlow.DumpAggregate(bridge, &ovs.MatchFlow{Table: table, Cookie: cookie})
		if err != nil {
			return 0, 0, err
		}
		packets, bytes = packets+stats.PacketCount, bytes+stats.ByteCount
	}
	return packets, bytes, nil
}
