package config

// Controller holds the settings of `olsdn controller`.
type Controller struct {
	GatewayPolicy string `yaml:"gateway_policy" oneof:"round-robin,weighted,least-loaded"`
}

func (c *Controller) setDefaults() {
	c.GatewayPolicy = "weighted"
}

// DefaultController returns what an empty controller section gives.
func DefaultController() *Controller {
	c := new(Controller)
	c.setDefaults()
	return c
}
