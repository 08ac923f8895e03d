package ovs

import (
	"context"
	"fmt"

	"github.com/digitalocean/go-openvswitch/ovsdb"

	"github.com/olsdn/olsdn/internal/rule"
)

// The ports that another controller sees on its bridge.
const (
	guestIn  rule.Port = 1
	guestOut rule.Port = 2
)

// Guest returns the bridge that another controller gets beside b.
func (b Bridge) Guest() Bridge { return Bridge{Name: b.Name + "-ext", Dir: b.Dir} }

// GuestPorts returns the ports of b that lead to its guest and back.
func (b Bridge) GuestPorts(to, from rule.Port) []Port {
	return []Port{
		{Name: b.Name + "-to-ext", Number: to, Peer: b.Name + "-ext-in"},
		{Name: b.Name + "-from-ext", Number: from, Peer: b.Name + "-ext-out"},
	}
}

// guestRow has no local port. A controller could bring that up, and reach the kernel through it.
type guestRow struct {
	Name        string   `json:"name"`
	Datapath    Datapath `json:"datapath_type"`
	FailMode    string   `json:"fail_mode"`
	Protocols   string   `json:"protocols"`
	OtherConfig pairs    `json:"other_config"`
	ExternalIDs pairs    `json:"external_ids"`
}

// EnsureGuest makes the guest of b if need be, with this datapath id, and
// waits until its two ports work. Rules that it has are left alone.
func (b Bridge) EnsureGuest(ctx context.Context, datapath Datapath, id uint64) error {
	guest, ends := b.Guest(), b.GuestPorts(0, 0)
	ports := []Port{
		{Name: ends[0].Peer, Number: guestIn, Peer: ends[0].Name},
		{Name: ends[1].Peer, Number: guestOut, Peer: ends[1].Name},
	}
	return guest.withDatabase(ctx, func(db database) error {
		s, err := guest.status(db)
		if err != nil {
			return err
		}
		var ops []ovsdb.TransactOp
		if !s.Exists {
			ops = append(ops,
				operation{Op: "insert", Table: "Bridge", Name: "bridge", Row: guestRow{
					Name: guest.Name, Datapath: datapath, FailMode: "secure", Protocols: "OpenFlow13",
					OtherConfig: pairs{"datapath-id": fmt.Sprintf("%016x", id)}, ExternalIDs: pairs{ownerKey: owner},
				}},
				operation{Op: "mutate", Table: root, Where: everyRow, Mutations: []clause{{"bridges", "insert", inserted("bridge")}}})
		}
		s.qos = []any{"set", []any{}}
		return guest.commit(db, append(ops, guest.portChanges(s, ports)...), ports)
	})
}
