package ovs

import (
	"cmp"
	"context"
	"fmt"

	"github.com/olsdn/olsdn/internal/rule"
)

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
