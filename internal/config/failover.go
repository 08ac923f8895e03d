package config

// Failover says which pairs of routers hold backup paths.
type Failover struct {
	Pairs []LinkEnds `yaml:"pairs"`
	// Busiest is how many further pairs are chosen by their traffic.
	Busiest uint8 `yaml:"busiest" range:"0,64"`
	// Backups is how many paths each pair holds beside OLSR's route, in each direction.
	Backups uint8 `yaml:"backups" range:"1,4"`
}

func (f *Failover) setDefaults() { f.Backups = 1 }
