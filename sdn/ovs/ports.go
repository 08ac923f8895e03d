package ovs

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/digitalocean/go-openvswitch/ovsdb"

	"github.com/olsdn/olsdn/internal/rule"
)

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

type portRow struct {
	Name        string    `json:"name"`
	Interfaces  [2]string `json:"interfaces"`
	OtherConfig pairs     `json:"other_config"`
	QoS         any       `json:"qos"`
}

type interfaceRow struct {
	Name    string    `json:"name"`
	Type    string    `json:"type,omitzero"`
	Number  rule.Port `json:"ofport_request,omitzero"`
	MAC     string    `json:"mac,omitzero"`
	MTU     int       `json:"mtu_request,omitzero"`
	Options pairs     `json:"options,omitzero"`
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
