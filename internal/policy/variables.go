package policy

// What each kind of expression can name. Stored expressions depend on these
// names, so they only grow. Rates are in bit/s, and delays in milliseconds.

// Link is what a link cost sees.
type Link struct {
	From        string  `expr:"from"`
	To          string  `expr:"to"`
	ETX         float64 `expr:"etx"`
	Capacity    float64 `expr:"capacity"`
	Available   float64 `expr:"available"`
	Utilisation float64 `expr:"utilisation"`
	Delay       float64 `expr:"delay"`
	Radio       bool    `expr:"radio"`
	Flows       int     `expr:"flows"`
	Rate        float64 `expr:"rate"`
}

// Flow names a flow. All that is not TCP between two addresses is one, with no ports.
type Flow struct {
	Src     string `expr:"src"`
	Dst     string `expr:"dst"`
	TCP     bool   `expr:"tcp"`
	SrcPort int    `expr:"sport"`
	DstPort int    `expr:"dport"`
}

// Offer is what a gateway score sees: a new flow, and one gateway that could take it.
type Offer struct {
	Flow
	Router     string  `expr:"router"`
	Gateway    string  `expr:"gateway"`
	ETX        float64 `expr:"etx"`
	Capacity   float64 `expr:"capacity"`
	Load       float64 `expr:"load"`
	UpCapacity float64 `expr:"upload_capacity"`
	UpLoad     float64 `expr:"upload_load"`
	Delay      float64 `expr:"delay"`
	Measured   bool    `expr:"measured"`
	Flows      int     `expr:"flows"`
}

// Traffic is what a class rule sees.
type Traffic struct {
	Flow
	Internet bool `expr:"internet"`
}
