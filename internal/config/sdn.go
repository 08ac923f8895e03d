package config

import "net/netip"

// SDN turns on the switch and the agent.
type SDN struct {
	// ControlSubnet holds the addresses of all routers and controllers.
	ControlSubnet netip.Prefix `yaml:"control_subnet"`
	// Identity is the folder with the CA and this router's certificate and key.
	Identity string `yaml:"identity"`
	// LocalController, if set, runs beside this router, which announces it to the mesh.
	LocalController Endpoint `yaml:"local_controller"`
}

func (s *SDN) setDefaults() {
	s.Identity = "/etc/olsdn/identity"
}

// Gateway describes this router's uplink.
type Gateway struct {
	Uplink   string `yaml:"uplink" required:"true"`
	Capacity Rate   `yaml:"capacity"` // zero: not known
}
