package ovs

import (
	"cmp"
	"context"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/digitalocean/go-openvswitch/ovsdb"
)

// Datapath is the part of Open vSwitch that moves packets.
type Datapath string

// The datapaths, by Open vSwitch's names for them.
const (
	Kernel    Datapath = "system"
	Userspace Datapath = "netdev"
)

// The bridge's row carries this mark, and a bridge without it is never changed.
const (
	ownerKey = "owner"
	owner    = "olsdn"
)

// removalWait is how long Remove waits for ovs-vswitchd.
const removalWait = 500 * time.Millisecond

// Bridge names a bridge of a running Open vSwitch.
type Bridge struct {
	Name string
	// Dir holds Open vSwitch's sockets. Empty means $OVS_RUNDIR, or else the usual place.
	Dir string
}

// dial opens one of Open vSwitch's sockets.
func (b Bridge) dial(ctx context.Context, socket string) (net.Conn, error) {
	dir := cmp.Or(b.Dir, os.Getenv("OVS_RUNDIR"), "/var/run/openvswitch")
	return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(dir, socket))
}

type bridgeRow struct {
	Name        string    `json:"name"`
	Datapath    Datapath  `json:"datapath_type"`
	FailMode    string    `json:"fail_mode"`
	OtherConfig pairs     `json:"other_config"`
	ExternalIDs pairs     `json:"external_ids"`
	Ports       [2]string `json:"ports"`
}

// qosRow of the type linux-noop keeps the switch from deleting the queueing
// discipline that the admin gave a device.
type qosRow struct {
	Type        string `json:"type"`
	ExternalIDs pairs  `json:"external_ids"`
}

func (b Bridge) ourQoS() []clause {
	return []clause{{"external_ids", "includes", pairs{owner: b.Name}}}
}

// Ensure makes the bridge if need be, gives it these ports and no others, and
// waits until they work. A port that has its number already is left as it is.
func (b Bridge) Ensure(ctx context.Context, datapath Datapath, ports []Port) error {
	return b.withDatabase(ctx, func(db database) error {
		s, err := b.status(db)
		if err != nil {
			return err
		}
		var ops []ovsdb.TransactOp
		if !s.Exists {
			ops, s.qos = b.creation(datapath), inserted("qos")
		}
		return b.commit(db, append(ops, b.portChanges(s, ports)...), ports)
	})
}

// commit makes the changes, and waits until the ports work.
func (b Bridge) commit(db database, ops []ovsdb.TransactOp, ports []Port) error {
	if len(ops) == 0 {
		return nil
	}
	serial, err := db.change(ops...)
	if err != nil {
		return err
	}
	if err := db.settle(serial); err != nil {
		return err
	}
	return b.check(db, ports)
}

func (b Bridge) creation(datapath Datapath) []ovsdb.TransactOp {
	return append(insertPort("local", Port{Name: b.Name, Internal: true}, inserted("qos")),
		// This row outlives a bridge that someone else deletes.
		operation{Op: "delete", Table: "QoS", Where: b.ourQoS()},
		operation{Op: "insert", Table: "QoS", Name: "qos", Row: qosRow{Type: "linux-noop", ExternalIDs: pairs{owner: b.Name}}},
		operation{Op: "insert", Table: "Bridge", Name: "bridge", Row: bridgeRow{
			Name: b.Name, Datapath: datapath, Ports: inserted("local"), ExternalIDs: pairs{ownerKey: owner},
			// In the default mode a bridge with no rules is a learning switch, which
			// joins the radios, and changing the mode later wipes the rules.
			FailMode: "secure",
			// In-band control would put hidden rules above ours. And the switch drops
			// first packets past its queue for the agent, which is 100 by default and 512 at most.
			OtherConfig: pairs{"disable-in-band": "true", "controller-queue-size": "512"},
		}},
		operation{Op: "mutate", Table: root, Where: everyRow, Mutations: []clause{{"bridges", "insert", inserted("bridge")}}})
}

// Remove deletes the bridge from the database, if it is there and ours. It gives
// ovs-vswitchd, which may be dead, a moment to remove the devices.
func (b Bridge) Remove(ctx context.Context) error {
	return b.withDatabase(ctx, func(db database) error {
		bridges, err := db.rows("Bridge", append(named(b.Name), clause{"external_ids", "includes", pairs{ownerKey: owner}}), "_uuid")
		if err != nil {
			return err
		}
		queues, err := db.rows("QoS", b.ourQoS(), "_uuid")
		if err != nil || len(bridges)+len(queues) == 0 {
			return err
		}
		var ops []ovsdb.TransactOp
		for _, row := range bridges {
			ops = append(ops, operation{Op: "mutate", Table: root, Where: everyRow, Mutations: []clause{{"bridges", "delete", row["_uuid"]}}})
		}
		for _, row := range queues { // a port's reference counts even as the port goes
			ops = append(ops, operation{Op: "mutate", Table: "Port", Where: []clause{{"qos", "==", row["_uuid"]}}, Mutations: []clause{{"qos", "delete", row["_uuid"]}}})
		}
		serial, err := db.change(append(ops, operation{Op: "delete", Table: "QoS", Where: b.ourQoS()})...)
		if err != nil {
			return err
		}
		moment, cancel := context.WithTimeout(ctx, removalWait)
		defer cancel()
		_ = database{moment, db.client, db.pid}.settle(serial)
		return nil
	})
}
