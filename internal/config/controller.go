package config

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/sdn/api"
)

// DefaultControllerIdentity is where a controller keeps its certificate and key.
const DefaultControllerIdentity = "/etc/olsdn/controller"

// DefaultControllerState is the folder of a controller's store.
const DefaultControllerState = "/var/lib/olsdn-controller"

// Controller holds the settings of `olsdn controller`.
type Controller struct {
	// Identity is the folder with the CA and the controller's certificate and key.
	Identity string `yaml:"identity"`
	// State is the folder of the store.
	State string `yaml:"state"`
	// Listen is unset for the default port on every address.
	Listen Endpoint `yaml:"listen"`
	// Router is the main address of the router that supplies the topology. It
	// is unset for the one on this host.
	Router        netip.Addr `yaml:"router"`
	GatewayPolicy string     `yaml:"gateway_policy" oneof:"least-loaded,round-robin,weighted,nearest"`
	// GatewayStickiness says which flows share a gateway.
	GatewayStickiness string `yaml:"gateway_stickiness" oneof:"flow,destination,client"`
	// Avoid lists, by main address, routers that paths go around where they can.
	Avoid []netip.Addr `yaml:"avoid"`
	// Standby has it steer only once it has reached no other controller for StandbyWait.
	Standby     bool          `yaml:"standby"`
	StandbyWait time.Duration `yaml:"standby_wait" range:"1s,1h"`
	// Priorities is nil if there are no standing classes, and the defaults hold.
	Priorities *Priorities `yaml:"priorities"`
	// Balance is nil to leave flows on OLSR's routes.
	Balance *Balance `yaml:"balance"`
	// Failover is nil if no pair of routers is critical.
	Failover *Failover `yaml:"failover"`
	API      API       `yaml:"api"`
	// Dashboard is the web page.
	Dashboard Dashboard `yaml:"dashboard"`
	// Metrics is nil for none.
	Metrics *Metrics `yaml:"metrics"`
}

func (c *Controller) setDefaults() {
	c.Identity = DefaultControllerIdentity
	c.Dashboard.Folder = DefaultDashboardFolder
	c.State = DefaultControllerState
	c.GatewayPolicy, c.GatewayStickiness = "least-loaded", "flow"
	c.StandbyWait = 10 * time.Second
	c.API = API{Socket: DefaultAPISocket, Listen: LoopbackAddress(netip.MustParseAddrPort(DefaultAPIListen))}
}

// DefaultController returns what an empty controller section gives.
func DefaultController() *Controller {
	c := new(Controller)
	c.setDefaults()
	return c
}

// Endpoint is where a controller listens. Convert it to a netip.AddrPort.
type Endpoint netip.AddrPort

// UnmarshalText reads an address, with or without a port.
func (e *Endpoint) UnmarshalText(text []byte) error {
	if addr, err := netip.ParseAddr(string(text)); err == nil {
		*e = Endpoint(netip.AddrPortFrom(addr, api.DefaultPort))
		return nil
	}
	addrPort, err := netip.ParseAddrPort(string(text))
	if err != nil || addrPort.Port() == 0 {
		return fmt.Errorf("%q is not an address such as 10.0.0.9 or 10.0.0.9:%d", text, api.DefaultPort)
	}
	*e = Endpoint(addrPort)
	return nil
}

// MarshalText writes what UnmarshalText reads.
func (e Endpoint) MarshalText() ([]byte, error) { return netip.AddrPort(e).MarshalText() }
