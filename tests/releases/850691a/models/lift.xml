<sspaceex version="0.2" math="SpaceEx">
  <component id="lift">
    <param name="height" type="real" dynamics="any"/>
    <param name="speed" type="real" dynamics="any" controlled="false"/>
    <param name="floor" type="real" dynamics="const"/>
    <location id="1" name="rising">
      <invariant>height &lt;= floor + 1 &amp; 1 &lt;= speed &lt;= 2</invariant>
      <flow>height' == speed</flow>
    </location>
    <location id="2" name="stopped">
      <flow>height' == 0</flow>
    </location>
    <transition source="1" target="2">
      <guard>height &gt;= floor</guard>
    </transition>
  </component>
</sspaceex>
