// Package configs holds the example files that the programs need without a checkout.
package configs

import "embed"

// Lab holds the lab's scenarios, as lab/NAME.yaml.
//
//go:embed lab/*.yaml
var Lab embed.FS

// WmSDN is the lab scenario that the demo measures.
//
//go:embed lab/wmsdn.yaml
var WmSDN []byte

// Failover is the lab scenario of a critical pair.
//
//go:embed lab/failover.yaml
var Failover []byte

// Village is the lab scenario that shows off the dashboard.
//
//go:embed lab/village.yaml
var Village []byte
