package ovs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/digitalocean/go-openvswitch/ovsdb"

	"github.com/olsdn/olsdn/internal/rule"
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

// settleInterval is how often we ask whether ovs-vswitchd has acted on a
// change. The client cannot subscribe.
const settleInterval = 10 * time.Millisecond

const removalWait = 500 * time.Millisecond

// Bridge names a bridge of a running Open vSwitch.
type Bridge struct {
	Name string
	// Dir holds Open vSwitch's sockets. Empty means $OVS_RUNDIR, or else the usual place.
	Dir string
}

func (b Bridge) dir() string { return cmp.Or(b.Dir, os.Getenv("OVS_RUNDIR"), "/var/run/openvswitch") }

// Port is a port of the bridge. Unless a field says otherwise, it is the
// existing device of that name.
type Port struct {
	Name   string
	Number rule.Port
	// Internal has the switch make the device, with this MAC and MTU.
	Internal bool
	MAC      rule.MAC
	MTU      int
	// VXLAN has the switch end all tunnels that arrive at this UDP port.
	VXLAN uint16
	// Peer makes it a patch port, joined to the port of that name.
	Peer string
}

type bridgeRow struct {
	Name        string    `json:"name"`
	Datapath    Datapath  `json:"datapath_type"`
	FailMode    string    `json:"fail_mode"`
	OtherConfig pairs     `json:"other_config"`
	ExternalIDs pairs     `json:"external_ids"`
	Ports       [2]string `json:"ports"`
}

type portRow struct {
	Name        string    `json:"name"`
	Interfaces  [2]string `json:"interfaces"`
	OtherConfig pairs     `json:"other_config"`
	QoS         any       `json:"qos"`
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

type interfaceRow struct {
	Name    string    `json:"name"`
	Type    string    `json:"type,omitzero"`
	Number  rule.Port `json:"ofport_request,omitzero"`
	MAC     string    `json:"mac,omitzero"`
	MTU     int       `json:"mtu_request,omitzero"`
	Options pairs     `json:"options,omitzero"`
}

// Status is what the database holds of the bridge.
type Status struct {
	Exists   bool
	Datapath Datapath
	Ports    map[string]rule.Port // those that work

	qos  any
	rows map[string]any // each port's row
}

// Status reads the bridge. It fails if one of that name is someone else's.
func (b Bridge) Status(ctx context.Context) (s Status, err error) {
	err = b.withDatabase(ctx, func(db database) error {
		s, err = b.status(db)
		return err
	})
	return s, err
}

func (b Bridge) status(db database) (Status, error) {
	bridges, err := db.rows("Bridge", named(b.Name), "datapath_type", "external_ids", "ports")
	if err != nil || len(bridges) == 0 {
		return Status{}, err
	}
	row := bridges[0]
	if lookup(row["external_ids"], ownerKey) != owner {
		return Status{}, fmt.Errorf("the bridge %s exists and was not made by olsdn; choose another name with sdn.bridge", b.Name)
	}
	s := Status{
		Exists: true, Datapath: Datapath(text(row["datapath_type"])),
		Ports: map[string]rule.Port{}, rows: map[string]any{},
	}
	for _, id := range members(row["ports"], "set") {
		ports, err := db.rows("Port", []clause{{"_uuid", "==", id}}, "name", "qos")
		if err != nil || len(ports) == 0 {
			return s, cmp.Or(err, fmt.Errorf("the ports of %s changed while they were read", b.Name))
		}
		name := text(ports[0]["name"])
		s.rows[name] = id
		if name == b.Name {
			s.qos = ports[0]["qos"]
		}
		devices, err := db.rows("Interface", named(name), "ofport")
		if err != nil {
			return s, err
		}
		if len(devices) > 0 && number(devices[0]["ofport"]) > 0 {
			s.Ports[name] = rule.Port(number(devices[0]["ofport"]))
		}
	}
	return s, nil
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

func (b Bridge) portChanges(s Status, ports []Port) (ops []ovsdb.TransactOp) {
	mutate := func(verb string, row any) {
		ops = append(ops, operation{Op: "mutate", Table: "Bridge", Where: named(b.Name), Mutations: []clause{{"ports", verb, row}}})
	}
	for name, row := range s.rows {
		right := func(p Port) bool { return p.Name == name && p.Number == s.Ports[name] }
		if name != b.Name && !slices.ContainsFunc(ports, right) {
			mutate("delete", row)
		}
	}
	for i, p := range ports {
		if s.Ports[p.Name] != p.Number {
			id := "port" + strconv.Itoa(i)
			ops = append(ops, insertPort(id, p, s.qos)...)
			mutate("insert", inserted(id))
		}
	}
	return ops
}

func insertPort(id string, p Port, qos any) []ovsdb.TransactOp {
	device := interfaceRow{Name: p.Name, Number: p.Number, MTU: p.MTU}
	switch {
	case p.Internal:
		device.Type = "internal"
	case p.Peer != "":
		device.Type, device.Options = "patch", pairs{"peer": p.Peer}
	case p.VXLAN != 0:
		device.Type = "vxlan"
		device.Options = pairs{"remote_ip": "flow", "key": "flow", "dst_port": strconv.Itoa(int(p.VXLAN))}
	}
	if p.MAC.Unicast() {
		device.MAC = p.MAC.String()
	}
	return []ovsdb.TransactOp{
		operation{Op: "insert", Table: "Interface", Name: id + "device", Row: device},
		// The database outlives a reboot and the rules do not, so a port that
		// stayed would be cut off. ovs-ctl can delete transient ones at boot.
		operation{Op: "insert", Table: "Port", Name: id, Row: portRow{
			Name: p.Name, Interfaces: inserted(id + "device"), OtherConfig: pairs{"transient": "true"}, QoS: qos,
		}},
	}
}

// settle waits until ovs-vswitchd has acted on a change.
func (db database) settle(serial int) error {
	for {
		rows, err := db.rows(root, everyRow, "cur_cfg", "next_cfg")
		if err != nil && db.ctx.Err() == nil {
			return err // this connection is of no more use
		}
		if len(rows) > 0 {
			if number(rows[0]["next_cfg"]) < serial {
				return errors.New("ovsdb-server refused the change; is one of the devices a port of another bridge?")
			}
			if number(rows[0]["cur_cfg"]) >= serial {
				return nil
			}
		}
		select {
		case <-db.ctx.Done():
			return fmt.Errorf("waiting for ovs-vswitchd: %w", context.Cause(db.ctx))
		case <-time.After(settleInterval):
		}
	}
}

func (b Bridge) check(db database, ports []Port) error {
	for _, p := range ports {
		rows, err := db.rows("Interface", named(p.Name), "ofport", "error")
		if err != nil {
			return err
		}
		if len(rows) == 0 {
			return fmt.Errorf("the port %s was removed from %s at once", p.Name, b.Name)
		}
		if number(rows[0]["ofport"]) != int(p.Number) {
			return fmt.Errorf("ovs-vswitchd could not add %s to %s: %s", p.Name, b.Name, cmp.Or(text(rows[0]["error"]), "see its log"))
		}
	}
	return nil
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
