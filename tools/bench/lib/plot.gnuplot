# Draws $table, whose first row and column are labels. Its settings come from the environment.
setting(name) = system('printenv ' . name)
set terminal svg size 900,420 font 'sans,13' background 'white' noenhanced
set datafile separator tab
set title setting('TITLE')
set xlabel setting('X_LABEL')
set ylabel setting('Y_LABEL')
set key below
set grid ytics
set border 3
set tics nomirror
set linetype 1 linecolor '#d55e00'
set linetype 2 linecolor '#0072b2'
set linetype 3 linecolor '#999999'
set linetype 4 linecolor '#009e73'

if (setting('STYLE') eq 'logbars') { set logscale y } else { set yrange [0:*] }
if (setting('STYLE') eq 'lines') {
  plot for [i=2:*] $table using 1:i with lines linewidth 2 title columnheader(i)
} else {
  set style fill solid noborder
  set xtics scale 0
  if (|$table| > 8) { set xtics rotate by -30 }
  plot for [i=2:*] $table using i:xtic(1) with histograms title columnheader(i)
}
