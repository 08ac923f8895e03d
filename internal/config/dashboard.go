package config

// DefaultDashboardFolder is where the dashboard's password is unless another place is set.
const DefaultDashboardFolder = "/etc/olsdn/dashboard"

// Dashboard holds the settings of the controller's web page, which is always at API.Listen.
type Dashboard struct {
	// ListenTLS is for browsers on other hosts.
	ListenTLS ListenAddress `yaml:"listen_tls"`
	// Folder holds the password and the certificate.
	Folder string `yaml:"folder"`
	// Names lists nameservice's files, or their URLs.
	Names []string `yaml:"names"`
}
