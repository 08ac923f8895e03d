package builtin

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/olsdn/olsdn/internal/config"
)

var settingsSamples = map[string]string{
	"defaults": "MainIp 10.0.0.1\n",
	"IPv4": `MainIp 10.0.0.1
		RtTable 111 RtTableDefault 112 RtTablePriority 2000 RtProto 1 SrcIpRoutes yes FIBMetric "approx"
		NatThreshold 0.75 LinkQualityAlgorithm "etx_ff" LinkQualityFishEye 0 Willingness 6
		IpcConnect { MaxConnections 2 Host 127.0.0.1 Net 10.0.0.0 255.0.0.0 }
		InterfaceDefaults { HelloInterval 3.0 HelloValidityTime 125.0 Mode "ether" LinkQualityMult default 0.8 }
		Interface "wlan0" { Mode "mesh" HelloInterval 2.0 Weight 2 Ip4Broadcast 255.255.255.255 LinkQualityMult 10.0.0.2 0.25 }`,
	"SmartGateway": `MainIp 10.0.0.1
		SmartGateway yes RtTableDefault 100 RtTableDefaultPriority none SmartGatewaySpeed 300 2000 SmartGatewayThreshold 50
		Interface "wlan0" {}`,
}

func loadText(t *testing.T, text string) *config.Instance {
	t.Helper()
	path := filepath.Join(t.TempDir(), "olsrd.conf")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, _, err := config.Load(path)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return cfg.Instances()[0]
}

func TestThePrintedConfigFileLoadsAsTheSameSettings(t *testing.T) {
	for name, text := range settingsSamples {
		t.Run(name, func(t *testing.T) {
			r := newRouter(t, false)
			r.settings = loadText(t, text)
			tables := smallMesh()
			tables.Interfaces = nil
			r.tables.Store(tables)
			got := loadText(t, r.run("txtinfo").ask("/con\n"))
			if diff := cmp.Diff(r.settings, got, cmpopts.IgnoreTypes(config.Pos{}), cmpopts.EquateEmpty(),
				cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
				t.Errorf("(-in force +printed):\n%s", diff)
			}
		})
	}
}
